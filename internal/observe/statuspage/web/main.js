// Polls the page's own address, and says whether what is shown is live.

const POLL_MS = 1000;
const TIMEOUT_MS = 5000;

const byId = (id) => document.getElementById(id);
const pools = keyedList(byId("pools"), () => new PoolView(), (pool) => pool.name);
const index = keyedList(byId("index"), indexEntry, (entry) => entry.name);
let newestSample = 0;
let updatedAt = null;
let paused = false;
let fault = null; // why the latest poll failed
let alarm = ""; // as of the figures that are shown

function indexEntry() {
  const [root, name, states] = ["button", "b", "span"].map((tag) => document.createElement(tag));
  root.append(name, " ", states);
  return { root, name, states: badgeList(states) };
}

async function fetchUpdate() {
  const query = new URLSearchParams(location.search);
  query.set("format", "json");
  query.set("since", newestSample);
  // Built from its parts, since fetch refuses an address with a password in it.
  const address = `${location.origin}${location.pathname}?${query}`;
  const response = await fetch(address, { signal: AbortSignal.timeout(TIMEOUT_MS) }).catch(() => null);
  if (!response?.ok) throw new Error(response ? `HTTP ${response.status}` : "no answer");
  const update = await response.json().catch(() => null);
  if (!Array.isArray(update?.pools)) throw new Error("unreadable answer");
  return update;
}

/** Returns what the tab's title should start with. */
function show(update) {
  const histories = new Map(Object.entries(update.history));
  const entries = [];
  pools(update.pools, (view, pool) => entries.push({ view, name: pool.name, badges: view.update(pool, histories.get(pool.name)) }));
  index(entries, ({ root, name, states }, entry) => {
    setText(name, entry.name);
    states(entry.badges);
    root.onclick = () => entry.view.root.scrollIntoView();
  });
  for (const { samples } of histories.values()) newestSample = Math.max(newestSample, samples.at(-1)?.time_ms ?? 0);
  byId("index").hidden = entries.length < 2;
  byId("empty").hidden = entries.length > 0;
  setText(byId("release"), update.release);
  updatedAt = new Date();
  if (update.pools.some(({ states }) => states.includes("outage"))) return "✕ Outage: ";
  return entries.some(({ badges }) => badges.some(({ level }) => level === "bad")) ? "✕ " : "";
}

function showConnection(state, text, titlePrefix = "") {
  document.body.className = state;
  setText(byId("connection"), text);
  document.title = `${titlePrefix}dway status`;
}

const shownSince = () => (updatedAt ? ` Figures are from ${updatedAt.toLocaleTimeString()}.` : "");

function showState() {
  if (fault) showConnection("lost", `Connection lost (${fault.message}); ${paused ? "paused" : "retrying"}.${shownSince()}`, "Connection lost: ");
  else showConnection(paused ? "paused" : "live", paused ? `Paused.${shownSince()}` : "● Live", alarm);
}

async function poll() {
  const update = await fetchUpdate().catch((error) => error);
  if (paused) return;
  fault = update instanceof Error ? update : null;
  if (!fault) alarm = show(update);
  showState();
}

function showFault(error) {
  showConnection("lost", `Cannot show the figures (${error.message}). Try reloading the page.`);
  reportError(error);
}

byId("pause").addEventListener("click", () => {
  paused = !paused;
  setText(byId("pause"), paused ? "Resume" : "Pause");
  if (paused || fault) showState();
  else showConnection("paused", "Connecting…", alarm);
});

for (;;) {
  if (!paused) await poll().catch(showFault);
  await new Promise((resolve) => setTimeout(resolve, POLL_MS));
}
