// A pool's upstreams: a table of some, and for a large pool a strip of all.

const TREND_MS = 60e3; // as the server keeps
const FIRST_ROWS = 50; // "Show more" quadruples it
const LARGE_POOL = 12; // rows that fit on a screen under the charts
const LEAST_STRIP = 4; // the least depth at the top of the strip, so that one request is no spike

// How grave each state is, and its words if they are not its name. The server decides which hold.
const UPSTREAM_STATES = new Map(Object.entries({
  down: { level: "bad" },
  hung: { level: "bad", degree: ({ silent_ms }) => duration(silent_ms) },
  paused: { level: "bad", degree: ({ pause_ms }) => duration(pause_ms) },
  failing: { level: "bad" },
  slow: { degree: ({ latency_ratio }) => `${number(latency_ratio)}×` },
  stalled: { degree: ({ silent_ms }) => duration(silent_ms) },
  warming: { degree: ({ warmth }) => percent(warmth) },
  unready: { name: "not ready" },
  hot_key: { name: "hot key" },
  full: { level: "good" }, // Under a limit, that is how a busy server should be.
  backup: { level: "good" },
  up: { level: "good" },
}));

function statesOf(upstream) {
  return upstream.states.map((word) => {
    const { level = "warn", name = word, degree } = UPSTREAM_STATES.get(word) ?? {};
    return { level, name, text: degree ? `${name} ${degree(upstream)}` : name };
  });
}

const placeOf = ({ pod, zone }) => [pod, zone].filter(Boolean).join(" · ");
const gravityOf = ({ level }) => ["good", "warn", "bad"].indexOf(level);
const gravity = (upstream) => largest(upstream.states.map(gravityOf));
const descending = (key) => (a, b) => key(b) - key(a);
const addressOrder = new Intl.Collator("en", { numeric: true });
const ORDERS = new Map([
  ["Problems first", descending(gravity)],
  ["Deepest first", descending((upstream) => upstream.depth)],
  ["Most requests first", descending((upstream) => upstream.trend.requests)],
  ["Most errors first", descending((upstream) => upstream.trend.errors)],
  ["Slowest first", descending((upstream) => upstream.latency_ms ?? 0)],
  ["Oldest report first", descending((upstream) => upstream.report_age_ms ?? Number.MAX_VALUE)],
  ["By address", (a, b) => addressOrder.compare(a.address, b.address)],
]);

class UpstreamRow {
  #parts = instantiate("upstream");
  #states = badgeList(this.#parts.states);
  #segments = keyedList(this.#parts.bar, plainView("i"));
  root = this.#parts.root;

  update(upstream, scales) {
    const parts = this.#parts;
    const { trend } = upstream;
    const depths = upstream.classes.map((load) => load.depth);
    setText(parts.address, upstream.address);
    setText(parts.place, placeOf(upstream));
    this.#states(upstream.states);
    setText(parts.summary, upstream.summary);
    setText(parts.depth, number(upstream.depth));
    setText(parts.classes, depths.length > 1 ? depths.map(number).join(" · ") : "");
    // Classes are estimated one by one, so they need not add up to the total, which the bar shows.
    const unit = upstream.depth / (sum(depths) || 1) / scales.depth;
    this.#segments(depths, ({ root }, depth, index) => {
      root.style.width = `${100 * depth * unit}%`;
      root.title = `class ${index}: ${number(depth)}`;
      setColour(root, classColour(index));
    });
    const point = ({ time, depth }) => [1 - (trend.depths.at(-1).time - time) / TREND_MS, depth / scales.trend];
    parts.trend.setAttribute("d", runsOf(trend.depths, ({ time }) => time).map((run) => pathThrough(run.map(point))).join(""));
    const ofFleet = upstream.fleet_in_flight === undefined ? "" : ` of ${number(upstream.fleet_in_flight)}`;
    setText(parts.inFlight, number(upstream.in_flight) + ofFleet + (upstream.max_in_flight === null ? "" : ` / ${number(upstream.max_in_flight)}`));
    setText(parts.requests, number(trend.requests));
    parts.requests.title = `${whole.format(upstream.picks)} in all`;
    setText(parts.errors, number(trend.errors));
    parts.errors.title = `${whole.format(upstream.failures)} in all`;
    parts.errors.classList.toggle("alarm", trend.errors > 0);
    setText(parts.latency, upstream.latency_ms === null ? "–" : duration(upstream.latency_ms));
    setText(parts.weight, number(upstream.weight));
    setText(parts.reportAge, upstream.report_age_ms === null ? "none" : duration(upstream.report_age_ms));
  }
}

class UpstreamTable {
  #parts = instantiate("upstreams");
  #rows = keyedList(this.#parts.rows, () => new UpstreamRow(), (upstream) => upstream.address);
  #limit = FIRST_ROWS;
  #upstreams = [];
  root = this.#parts.root;

  constructor() {
    const { filter, order, more } = this.#parts;
    order.append(...[...ORDERS.keys()].map((name) => new Option(name)));
    filter.addEventListener("input", () => this.#showRows());
    order.addEventListener("change", () => this.#showRows());
    more.addEventListener("click", () => {
      this.#limit *= 4;
      this.#showRows();
    });
  }

  update(upstreams) {
    this.#upstreams = upstreams;
    const { overview, tools, filter } = this.#parts;
    overview.hidden = upstreams.length <= LARGE_POOL;
    tools.hidden = overview.hidden && !filter.value;
    if (!overview.hidden) this.#showOverview();
    this.#showRows();
  }

  // Sorted by depth, an even pool is a flat block, and a hot spot is a spike on the left.
  #showOverview() {
    const { caption, strip, normal, troubled } = this.#parts;
    const sorted = [...this.#upstreams].sort(ORDERS.get("Deepest first"));
    const [most, median, least] = [0, sorted.length >> 1, -1].map((place) => sorted.at(place).depth);
    const width = sorted.length > 100 ? 1 : 0.85;
    setText(caption, `Depth of all ${number(sorted.length)} upstreams: most ${number(most)}, median ${number(median)}, least ${number(least)}. Ticks mark those with a problem.`);
    strip.setAttribute("viewBox", `0 0 ${sorted.length} 115`);
    normal.setAttribute("d", sorted.map(({ depth }, x) => `M${x} 100v${-Math.max((100 * depth) / Math.max(most, LEAST_STRIP), 2)}h${width}V100z`).join(""));
    troubled.setAttribute("d", sorted.map((upstream, x) => (gravity(upstream) ? `M${x + width / 2} 103V115` : "")).join(""));
  }

  #showRows() {
    const { filter, order, footer, shown, more } = this.#parts;
    const wanted = filter.value.trim().toLowerCase();
    const matching = this.#upstreams
      .filter((upstream) => `${upstream.address} ${placeOf(upstream)}`.toLowerCase().includes(wanted) || upstream.states.some(({ name }) => name.startsWith(wanted)))
      .sort(ORDERS.get(order.value));
    const deepest = (samples) => largest(samples.map(({ depth }) => depth));
    const scales = {
      depth: roundScale(largest(this.#upstreams.map(({ depth, trend }) => Math.max(depth, deepest(trend.depths.slice(-10)))))),
      trend: Math.max(largest(this.#upstreams.map(({ trend }) => deepest(trend.depths))), 1),
    };
    const visible = matching.slice(0, this.#limit);
    this.#rows(visible, (row, upstream) => row.update(upstream, scales));
    more.hidden = visible.length === matching.length;
    footer.hidden = more.hidden && !wanted && visible.length > 0;
    setText(shown, matching.length ? `Showing ${number(visible.length)} of ${number(matching.length)}${wanted ? " that match" : ""}.` : `No upstreams${wanted ? " match" : " yet"}.`);
  }
}

