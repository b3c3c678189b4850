export function fail({ data }) {
  throw new Error(data.message);
}

export function hang({ signal }) {
  return new Promise((resolve) => signal.addEventListener('abort', resolve));
}
