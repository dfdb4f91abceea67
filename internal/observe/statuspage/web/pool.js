// One pool: its states, charts, classes and upstreams.

const HISTORY_MS = 5 * MINUTE_MS; // as the server keeps
const NOTABLE_PREFERENCE = 0.2; // below it the spread stays about even

// A pool's own badges. Its other states show in the counts of its upstreams' states, or in the fleet's badge.
const POOL_STATES = new Map(Object.entries({
  outage: { level: "bad", text: "outage" },
  overloaded: { level: "bad", text: "overloaded" },
  errors: { level: "bad", text: "errors" },
  no_discovery: { level: "bad", text: "discovery down" },
  on_backups: { level: "warn", text: "on backups" },
  spilling: { level: "warn", text: "leaving its zone" },
}));
const REFUSALS = new Map(Object.entries({
  no_server: "found no upstream", queue_full: "found the queue full", over_share: "over their flow's share",
  timeout: "timed out", too_late: "refused early", client_left: "left by their clients",
}));
const VIEWS = new Map(Object.entries({
  local: "load reports are ignored", raw: "load reports are taken as they are", aged: "load reports count less as they age",
}));
const STRATEGIES = new Map(Object.entries({
  mine_then_total: "picks go by the request's own class, and then by all",
  cumulative_then_total: "picks go by classes at least as urgent, and then by all",
  total_then_mine: "picks go by all classes together, and then by the request's own",
  independent: "picks go by the request's own class alone", total: "picks go by all classes together",
}));

const byClass = (values) => ({ value: number(sum(values)), detail: values.length > 1 ? values.map(number).join(" · ") : "" });
const CHARTS = {
  requests: {
    title: "Requests/s",
    values: (sample) => [sample.requests],
    lines: [{ style: "line", colour: "var(--plain)" }],
    describe: ([requests]) => ({ value: number(requests) }),
  },
  errors: {
    title: "Errors/s",
    values: (sample) => [sample.errors, sample.refused],
    lines: [{ style: "line", colour: "var(--bad)" }, { style: "line dashed", colour: "var(--plain)" }],
    describe: ([failed, refused]) => ({
      value: number(failed + refused), detail: refused > 0 ? `${number(refused)} got no upstream (dashed)` : "", alarm: failed + refused > 0,
    }),
  },
  depth: { title: "Depth of all upstreams", values: (sample) => sample.depth, describe: byClass },
  queue: { title: "Waiting in the queue", values: (sample) => sample.waiting, describe: byClass },
};

function countsText(title, counts) {
  const some = Object.entries(counts ?? {}).filter(([, count]) => count > 0);
  return some.length ? `${title}: ${some.map(([kind, count]) => `${number(count)} ${kind.replaceAll("_", " ")}`).join(", ")}. ` : "";
}

const proxies = (count) => `${number(count)} ${count === 1 ? "proxy" : "proxies"}`;

const sameChoices = (classes) => classes.every(({ choices }) => choices === classes[0].choices);
const choicesText = ({ choices }) => `each pick compares ${choices === 1 ? "1 upstream" : `up to ${choices} upstreams`}`;

function settingsText(pool) {
  const reported = pool.upstreams.some(({ report_age_ms }) => report_age_ms !== null);
  return [
    `${number(pool.in_flight)} in flight`,
    sameChoices(pool.classes) && choicesText(pool.classes[0]),
    reported && VIEWS.get(pool.view),
    pool.classes.length > 1 && STRATEGIES.get(pool.strategy),
    pool.preference >= NOTABLE_PREFERENCE && `${percent(pool.preference)} of picks prefer a quick upstream`,
  ].filter(Boolean).join(" · ");
}

function fleetBadge({ state, peers, error }) {
  if (state === "joined" && error) return { level: "warn", text: "store refuses writes" };
  if (state === "joined") return { level: "good", text: `fleet of ${proxies(peers.length + 1)}` };
  return state === "lost" ? { level: "bad", text: "store lost" } : { level: "warn", text: "connecting to the store" };
}

function fleetText({ state, size, peers, in_flight, lag_ms, trust, outages, ignored_messages }) {
  const oldest = peers.length ? `, every peer heard within ${duration(largest(peers.map((peer) => peer.age_ms)))}` : "";
  const present = state === "joined"
    ? `${number(in_flight)} in flight, lag ${number(lag_ms)} ms, counts trusted ${percent(trust)}${oldest}`
    : `going by this proxy's own counts${size > 1 ? `, and by 1/${size} of any limit` : ""}`;
  return `Fleet: ${present}. ${outages ? `Outages of the store: ${number(outages)}. ` : ""}${countsText("Ignored messages", ignored_messages)}`;
}

function affinityText({ first, other } = { first: 0, other: 0 }) {
  const keyed = first + other;
  return keyed ? `Affinity: ${percent(first / keyed)} of ${number(keyed)} requests got their key's first upstream. ` : "";
}

function zoneText(zone) {
  const picks = zone ? zone.stayed + zone.left : 0;
  return picks ? `Zone ${zone.name}: ${percent(zone.left / picks)} of ${number(picks)} requests left it. ` : "";
}

const retriesText = (retries) => (retries?.allowed || retries?.denied ? `Retries: ${number(retries.allowed)} allowed, ${number(retries.denied)} denied. ` : "");

function unstoredText(upstreams) {
  const addresses = upstreams.filter(({ unstored }) => unstored).map(({ address }) => address);
  return addresses.length ? `Changes that hold only at this proxy, since the store lacks them: ${addresses.join(", ")}. ` : "";
}

const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);

class PoolView {
  #parts = instantiate("pool");
  #states = badgeList(this.#parts.states);
  #classes = keyedList(this.#parts.classes, () => instantiate("class"));
  #charts = Object.fromEntries(Object.entries(CHARTS).map(([name, spec]) => [name, new Chart(spec)]));
  #changes = keyedList(this.#parts.changeList, () => instantiate("change"));
  #table = new UpstreamTable();
  #flows = new FlowTable();
  #samples = [];
  #trends = new Map();
  root = this.#parts.root;

  constructor() {
    this.#parts.charts.append(...Object.values(this.#charts).map((chart) => chart.root));
    this.#parts.upstreams.append(this.#table.root);
    this.#parts.upstreams.append(this.#flows.root);
  }

  /** history holds only what is new since the previous update. Returns the pool's badges. */
  update(pool, history) {
    this.#remember(history ?? { samples: [], upstreams: {} });
    const upstreams = pool.upstreams.map((upstream) => ({
      ...upstream, states: statesOf(upstream), trend: this.#trends.get(upstream.address) ?? { requests: 0, errors: 0, depths: [] },
    }));
    const { name, summary, settings, counters } = this.#parts;
    const { no_server: _, ...fallbacks } = pool.fallbacks ?? {}; // The classes show those.
    setText(name, pool.name);
    setText(summary, pool.summary);
    setText(settings, settingsText(pool));
    setText(counters, zoneText(pool.zone) + affinityText(pool.affinity) + retriesText(pool.retries) + countsText("Picks that found no better upstream", fallbacks)
      + countsText("Rejected reports", pool.rejected_reports) + (pool.fleet ? fleetText(pool.fleet) + unstoredText(upstreams) : ""));
    this.root.style.setProperty("--address-length", largest(upstreams.map((upstream) => Math.max(upstream.address.length, placeOf(upstream).length))));
    this.#showCharts(pool);
    this.#showClasses(pool);
    this.#table.update(upstreams);
    this.#flows.update(pool.flows);
    this.#showChanges(pool.changes ?? []);
    const badges = [...pool.states.flatMap((state) => POOL_STATES.get(state) ?? []), ...this.#countStates(upstreams)];
    if (pool.fleet) badges.push(fleetBadge(pool.fleet));
    this.#states(badges);
    return badges;
  }

  #remember({ samples, upstreams }) {
    const all = this.#samples.concat(samples);
    this.#samples = all.filter((sample) => sample.time_ms > all.at(-1).time_ms - HISTORY_MS);
    this.#trends = new Map(Object.entries(upstreams).map(([address, trend]) => {
      // An upstream's depths are those of the latest samples.
      const added = trend.depths.map((depth, i) => ({ depth, time: samples.at(i - trend.depths.length).time_ms }));
      const depths = (this.#trends.get(address)?.depths ?? []).concat(added);
      return [address, { ...trend, depths: depths.filter(({ time }) => time > depths.at(-1).time - TREND_MS) }];
    }));
  }

  /** An upstream counts once in each of its states. One that is only full counts as up, or the heading would flicker. */
  #countStates(upstreams) {
    const counts = new Map();
    for (const { states } of upstreams) {
      const lasting = states.filter(({ name }) => name !== "full");
      for (const { name, level } of lasting.length ? lasting : [{ name: "up", level: "good" }]) {
        counts.set(name, { name, level, count: (counts.get(name)?.count ?? 0) + 1 });
      }
    }
    return [...counts.values()].sort(descending(gravityOf)).map(({ name, level, count }) => ({ level, text: `${number(count)} ${name}` }));
  }

  #showChanges(changes) {
    this.#parts.changes.hidden = changes.length === 0;
    this.#changes(changes, ({ root, time, message, evidence }, change) => {
      const at = new Date(change.time);
      root.classList.toggle("warning", change.warning);
      setText(time, at.toDateString() === new Date().toDateString() ? at.toLocaleTimeString() : at.toLocaleString());
      setText(message, `${capital(change.message)}${change.upstream ? `: ${change.upstream}` : ""}.`);
      setText(evidence, change.evidence);
    });
  }

  #showCharts({ upstreams, queue, imbalance }) {
    const samples = this.#samples;
    for (const name of ["requests", "errors"]) {
      const { describe, values } = CHARTS[name];
      this.#charts[name].update(samples, samples.length ? describe(values(samples.at(-1))) : { value: "–" });
    }
    const total = sum(upstreams.map(({ depth }) => depth));
    // With less than a request for each upstream, some must be idle, and the ratio means nothing.
    const telling = upstreams.length > 1 && total >= upstreams.length;
    this.#charts.depth.update(samples, { value: number(total), detail: telling ? `the busiest has ${number(imbalance)}× the mean` : "" });
    this.#charts.queue.update(samples, {
      value: number(queue.waiting),
      detail: queue.enabled && queue.length ? `of ${number(queue.length)}, for up to ${duration(queue.timeout_ms)}` : "no queue",
    });
  }

  #showClasses({ classes, queue }) {
    this.#classes(classes, ({ swatch, name, figures }, one, index) => {
      setColour(swatch, classColour(index));
      setText(name, classes.length > 1 ? `Class ${index}` : "All requests");
      setText(figures, [
        !sameChoices(classes) && choicesText(one),
        one.reserve && `${percent(one.reserve)} reserved`,
        queue.enabled && `${number(one.waiting)} waiting`,
        ...[...REFUSALS].map(([reason, words]) => one.refused?.[reason] && `${number(one.refused[reason])} ${words}`),
      ].filter(Boolean).join(", "));
    });
  }
}

