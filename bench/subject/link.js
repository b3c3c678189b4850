/** Makes either end of a child process's message channel into a comlink endpoint. */
export function endpointOf(channel) {
  const events = new EventTarget();
  channel.on('message', (data) => events.dispatchEvent(new MessageEvent('message', { data })));
  return {
    // A channel that has closed is reported by the process's exit.
    postMessage: (message) => channel.send(message, () => {}),
    addEventListener: events.addEventListener.bind(events),
    removeEventListener: events.removeEventListener.bind(events),
  };
}
