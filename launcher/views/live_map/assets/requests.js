// The page's line to the cluster: its state as it changes, and the actions and readings that the page asks for.

const PAUSE = 200;
const JOB_PAUSE = 80;
const SLOW = 3000;
const RECENT = 3; // seconds of load
const key = new URLSearchParams(location.search).get("key");
const base = location.origin + location.pathname.replace(/\/?$/, "/"); // a proxy may serve the page under any path
const cluster = { up: false, faults: noFaults(), tunnels: [], samples: [] };

const pause = (ms) => new Promise((resume) => setTimeout(resume, ms));

class Refusal extends Error {}

async function ask(path, { body, ...query } = {}) {
  const options = body ? { method: "POST", body: JSON.stringify(body) } : {};
  const response = await fetch(`${base}${path}?${new URLSearchParams({ key, ...query })}`, options);
  if (!response.headers.get("Content-Type")?.includes("json")) throw new Refusal(await response.text());
  const answer = await response.json();
  if (answer.error) throw new Refusal(answer.error);
  return answer;
}

/** No connection waits for a slow action, since a few of those would leave the browser none for anything else. */
async function perform(body) {
  let answer = await ask("act", { body });
  while (answer.job) answer = await pause(JOB_PAUSE).then(() => ask(`job/${answer.job}`));
  return answer;
}

const reasonOf = (error) => (error instanceof Refusal ? error.message : "No answer from ejnet watch: it may have been stopped.");

/** Asks again only once it has had an answer, and not at all while the page is hidden. */
async function follow(changed) {
  for (;;) {
    if (document.hidden) await new Promise((resume) => document.addEventListener("visibilitychange", resume, { once: true }));
    const impatience = setTimeout(() => showCondition("stuck", "The cluster is slow to answer."), SLOW);
    const state = await ask("state").catch((error) => ({ condition: "lost", why: reasonOf(error) }));
    clearTimeout(impatience);
    showCondition(state.condition, state.why);
    if (cluster.up && state.life !== data.life) return location.reload();
    if (cluster.up) changed(absorb(state));
    await pause(cluster.up ? PAUSE : 4 * PAUSE);
  }
}

function showCondition(condition, why) {
  cluster.up = condition === "up";
  const [word, trouble] = {
    up: ["live", ""],
    down: ["down", "The cluster is down. This is how it last stood; the page will follow when it is started again."],
    stuck: ["not answering", why],
    lost: ["no contact", why],
  }[condition];
  setText(byId("condition"), word);
  setText(byId("trouble"), trouble);
  byId("condition").className = `pill ${condition}`;
  byId("trouble").hidden = cluster.up;
  document.body.classList.toggle("stale", !cluster.up);
  for (const group of document.querySelectorAll(".acts")) group.disabled = condition === "down" || condition === "lost";
}

/** Returns whether the faults have changed. */
function absorb({ at, frames, faults, nodes, links, tunnels }) {
  cluster.tunnels = tunnels;
  const samples = cluster.samples.filter((sample) => sample.at < at && at - sample.at <= RECENT);
  cluster.samples = [...samples, { at, frames }];
  for (const [id, up, all] of [["nodes", nodes.up, names.length], ["links", links.up, links.up + links.down]]) {
    byId(id).replaceChildren(html("b", {}, count(up)), ` of ${count(all)} ${id} up`);
  }
  const text = JSON.stringify(faults);
  if (text === cluster.faultsText) return false;
  const directed = (pairs) => pairs.map((pair) => linkBetween(...pair.map((name) => numbers.get(name))));
  cluster.faultsText = text;
  cluster.faults = {
    ...Object.fromEntries(NODE_STATES.map((kind) => [kind, new Set(faults[kind].map((name) => numbers.get(name)))])),
    cut: new Set(directed(faults.cut).flatMap((link) => [link, reverse(link)])),
    shaped: new Set(directed(faults.shaped)),
    allShaped: faults.all_shaped,
  };
  return true;
}

/** A worker that has been replaced counts from 0 again, which is no negative load. */
function observedLoad(recent) {
  const [first, last] = [cluster.samples[0]?.frames, cluster.samples.at(-1)?.frames ?? neighbours.map(() => 0)];
  const frames = recent && first ? last.map((now, link) => Math.max(0, now - first[link])) : last;
  return { frames, full: Math.max(10, largest(frames)) };
}

function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

function showLatest(command, said, refused = false) {
  byId("command").textContent = command;
  byId("said").textContent = said;
  byId("latest").classList.toggle("refused", refused);
}

/** Shows the request's command, or why it was refused; then it gives null. */
async function commanded(request, said) {
  const line = byId("history").appendChild(new Text()); // in the order of asking, whichever ends first
  try {
    const answer = await request;
    if (!line.nextSibling) showLatest(`$ ${answer.command}`, answer.said ?? said);
    line.data = `${answer.command}\n`;
    return answer;
  } catch (error) {
    showLatest("Not done", reasonOf(error), true);
    return null;
  }
}

// Faults take effect in the order of the clicks, and before a message that is sent after them.
let lastFault = Promise.resolve();

function act(action, fields) {
  const done = lastFault.then(() => commanded(perform({ action, ...fields })));
  if (action !== "send" && action !== "broadcast") lastFault = done;
  return done;
}
