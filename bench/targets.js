/**
 * Holds a target against the medians. A target bounds one `figure` of one `side` with `atLeast` or
 * `atMost`. With `against`, it bounds the ratio to that other side's figure.
 */
export function judge(target, sides) {
  const { figure = 'jobsPerSecond', side = 'troupe', against, atLeast, atMost } = target;
  const median = (name) => sides[name].figures[figure].median;
  const value = against ? median(side) / median(against) : median(side);
  const met = atLeast === undefined ? value <= atMost : value >= atLeast;
  return { figure, side, against, atLeast, atMost, value, met };
}
