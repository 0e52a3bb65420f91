// What the run recorded, and what held at a given time.

const run = data;
const duration = Math.max(run.duration, run.changes.at(-1)?.at ?? 0) || 0.001;
const moment = (time) => `${time.toLocaleString("en-US", { maximumFractionDigits: run.decimals })}\u00a0s`;
const OUTCOMES = ["delivered", "failed", "excused"];
const FAILED = OUTCOMES.indexOf("failed");

function apply(faults, change) {
  for (const [kind, places] of Object.entries(change.toggled)) {
    for (const place of places) if (!faults[kind].delete(place)) faults[kind].add(place);
  }
  faults.allShaped = change.all_shaped;
  return faults;
}

const faultsAt = (time) => run.changes.filter((change) => change.at <= time).reduce(apply, noFaults());

/** The stretches between fault events in which any fault was in force, and how many. */
function findFaultyPeriods() {
  const faults = noFaults();
  const periods = run.changes.map((change, index) => {
    apply(faults, change);
    const weight = sum(Object.values(faults).map((places) => places.size ?? Number(places)));
    return { from: Math.max(0, change.at), to: run.changes[index + 1]?.at ?? duration, weight };
  });
  return periods.filter((period) => period.weight && period.to > period.from);
}

const faultyPeriods = findFaultyPeriods();

const intervals = run.load.frames.map((frames, index) => {
  const [from, to] = run.load.times.slice(index, index + 2);
  return { from, to, frames, busiest: largest(frames) };
});
// One scale for all times, so that a colour means the same wherever the slider stands.
const peakRate = largest(intervals.map(({ from, to, busiest }) => busiest / (to - from)));

function findWholeRunLoad() {
  const frames = neighbours.map((_, directed) => sum(intervals.map((interval) => interval.frames[directed])));
  const full = largest(frames);
  return { frames, full, when: "over the whole run", top: counted(full, "frame") };
}

const wholeRunLoad = findWholeRunLoad();

/** `full` is the number of frames that gets the darkest colour. */
function loadAt(time) {
  if (!intervals.length) return wholeRunLoad;
  const { from, to, frames } = intervals.find((interval) => time < interval.to) ?? intervals.at(-1);
  const when = `from ${moment(from)} to ${moment(to)}`;
  return { frames, full: peakRate * (to - from), when, top: `${amount(peakRate)} frames a second` };
}
