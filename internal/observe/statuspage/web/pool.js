// One pool: its states, charts, classes and upstreams.

const HISTORY_MS = 5 * MINUTE_MS; // as the server keeps
const NOTABLE_PREFERENCE = 0.2; // below it the spread stays about even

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
    describe: ([errors, refused]) => ({ value: number(errors), detail: `┄ ${number(refused)} shed or timed out`, alarm: errors > 0 }),
  },
  depth: { title: "Depth of all upstreams", values: (sample) => sample.depth, describe: byClass },
  queue: { title: "Waiting in the queue", values: (sample) => sample.waiting, describe: byClass },
};

function countsText(title, counts) {
  const some = Object.entries(counts ?? {}).filter(([, count]) => count > 0);
  return some.length ? `${title}: ${some.map(([kind, count]) => `${number(count)} ${kind.replaceAll("_", " ")}`).join(", ")}. ` : "";
}

const preferenceText = ({ preference }) => (preference >= NOTABLE_PREFERENCE ? ` · ${percent(preference)} of picks prefer a quick upstream` : "");
const proxies = (count) => `${number(count)} ${count === 1 ? "proxy" : "proxies"}`;

function fleetBadge({ state, peers }) {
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

const discoveryText = (discovery) => (discovery?.error ? `Discovery has been down for ${duration(discovery.down_ms ?? 0)}: ${discovery.error}. ` : "");

class PoolView {
  #parts = instantiate("pool");
  #states = badgeList(this.#parts.states);
  #classes = keyedList(this.#parts.classes, () => instantiate("class"));
  #charts = Object.fromEntries(Object.entries(CHARTS).map(([name, spec]) => [name, new Chart(spec)]));
  #table = new UpstreamTable();
  #flows = new FlowTable();
  #samples = [];
  #trends = new Map();
  root = this.#parts.root;

  constructor() {
    this.#parts.charts.append(...Object.values(this.#charts).map((chart) => chart.root));
    this.#parts.upstreams.append(this.#table.root);
    this.root.append(this.#flows.root);
  }

  /** history holds only what is new since the previous update. Returns the pool's badges. */
  update(pool, history) {
    this.#remember(history ?? { samples: [], upstreams: {} });
    const upstreams = pool.upstreams.map((upstream) => ({
      ...upstream, states: statesOf(upstream, pool.fleet), trend: this.#trends.get(upstream.address) ?? { requests: 0, errors: 0, depths: [] },
    }));
    const { name, settings, counters } = this.#parts;
    setText(name, pool.name);
    setText(settings, `${number(pool.in_flight)} in flight · ${pool.view} view${pool.classes.length > 1 ? ` · ${pool.strategy}` : ""}${preferenceText(pool)}`);
    setText(counters, discoveryText(pool.discovery) + zoneText(pool.zone) + affinityText(pool.affinity) + countsText("Fallbacks", pool.fallbacks)
      + countsText("Rejected reports", pool.rejected_reports) + (pool.fleet ? fleetText(pool.fleet) : ""));
    this.root.style.setProperty("--classes", pool.classes.length);
    this.root.style.setProperty("--address-length", largest(upstreams.map((upstream) => Math.max(upstream.address.length, placeOf(upstream).length))));
    this.#showCharts(pool);
    this.#showClasses(pool);
    this.#table.update(upstreams);
    this.#flows.update(pool.flows);
    const badges = this.#badges(upstreams);
    if (pool.fleet) badges.push(fleetBadge(pool.fleet));
    if (pool.discovery?.error) badges.unshift({ level: "bad", text: "discovery down" });
    this.#states(badges);
    return badges;
  }

  #remember({ samples, upstreams }) {
    const all = this.#samples.concat(samples);
    this.#samples = all.filter((sample) => sample.time_ms > all.at(-1).time_ms - HISTORY_MS);
    this.#trends = new Map(Object.entries(upstreams).map(([address, trend]) => (
      [address, { ...trend, depths: (this.#trends.get(address)?.depths ?? []).concat(trend.depths).slice(-TREND_SAMPLES) }])));
  }

  #badges(upstreams) {
    const counts = new Map();
    for (const { states: [{ name, level }] } of [...upstreams].sort(ORDERS.get("Problems first"))) {
      counts.set(name, { level, count: (counts.get(name)?.count ?? 0) + 1 });
    }
    const badges = [...counts].map(([name, { level, count }]) => ({ level, text: `${number(count)} ${name}` }));
    if (this.#samples.at(-1)?.refused > 0) badges.unshift({ level: "bad", text: "shedding" });
    return badges;
  }

  #showCharts({ upstreams, queue, imbalance }) {
    const samples = this.#samples;
    for (const name of ["requests", "errors"]) {
      const { describe, values } = CHARTS[name];
      this.#charts[name].update(samples, samples.length ? describe(values(samples.at(-1))) : { value: "–" });
    }
    this.#charts.depth.update(samples, {
      value: number(sum(upstreams.map(({ depth }) => depth))),
      detail: `imbalance ${number(imbalance)}×`,
    });
    this.#charts.queue.update(samples, {
      value: number(queue.waiting),
      detail: queue.enabled && queue.length ? `of ${number(queue.length)}, for up to ${duration(queue.timeout_ms)}` : "no queue",
    });
  }

  #showClasses({ classes, queue }) {
    this.#classes(classes, ({ swatch, name, figures }, one, index) => {
      setColour(swatch, classColour(index));
      setText(name, classes.length > 1 ? `Class ${index}` : "All requests");
      const queued = queue.enabled ? `, ${number(one.waiting)} waiting, ${number(one.shed)} shed, ${number(one.timed_out)} timed out` : "";
      setText(figures, `d = ${one.choices}${one.reserve ? `, ${percent(one.reserve)} reserved` : ""}${queued}`);
    });
  }
}

