// A pool's upstreams: a table of some, and for a large pool a strip of all.

const TREND_SAMPLES = 60; // as the server keeps
const FIRST_ROWS = 50; // "Show more" quadruples it
const LARGE_POOL = 12; // rows that fit on a screen under the charts
const LAST_RESORT_PENALTY = 0.5; // as in the balancer
const NOTABLE_PENALTY = 0.01; // the least that the balancer acts on

/** Returns an upstream's states, the gravest first. */
function statesOf(upstream, fleet) {
  // In a fleet the count is absent until every proxy is known to have stopped.
  const idle = (fleet ? upstream.fleet_in_flight : upstream.in_flight) === 0;
  const { healthy, penalty, slowness, draining, warmth, weight, unready, terminating } = upstream;
  const states = [
    !healthy && { level: "bad", name: "down" },
    penalty > LAST_RESORT_PENALTY && { level: "bad", name: "failing", degree: penalty },
    penalty >= NOTABLE_PENALTY && penalty <= LAST_RESORT_PENALTY && { level: "warn", name: "penalised", degree: penalty },
    slowness > 1 && { level: "warn", name: "slow", text: `slow ${number(slowness)}×` },
    draining && { level: "warn", name: idle ? "drained" : "draining" },
    terminating && { level: "warn", name: "terminating" },
    unready && !terminating && { level: "warn", name: "not ready" },
    weight === 0 && { level: "warn", name: "unused" },
    healthy && !unready && warmth < 1 && { level: "warn", name: "warming", degree: warmth },
  ].filter(Boolean);
  if (!states.length) states.push({ level: "good", name: upstream.backup ? "backup" : "up" });
  else if (upstream.backup) states.push({ level: "good", name: "backup" });
  return states.map((state) => ({ text: "degree" in state ? `${state.name} ${percent(state.degree)}` : state.name, ...state }));
}

const placeOf = ({ pod, zone }) => [pod, zone].filter(Boolean).join(" · ");
const gravity = (upstream) => ["good", "warn", "bad"].indexOf(upstream.states[0].level);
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
    setText(parts.depth, number(upstream.depth));
    setText(parts.classes, depths.length > 1 ? depths.map(number).join(" · ") : "");
    // Classes are estimated one by one, so they need not add up to the total, which the bar shows.
    const unit = upstream.depth / (sum(depths) || 1) / scales.depth;
    this.#segments(depths, ({ root }, depth, index) => {
      root.style.width = `${100 * depth * unit}%`;
      root.title = `class ${index}: ${number(depth)}`;
      setColour(root, classColour(index));
    });
    const newest = trend.depths.length - 1;
    parts.trend.setAttribute("d", pathThrough(trend.depths.map((depth, i) => [1 - (newest - i) / (TREND_SAMPLES - 1), depth / scales.trend])));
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
    normal.setAttribute("d", sorted.map(({ depth }, x) => `M${x} 100v${-Math.max((100 * depth) / (most || 1), 2)}h${width}V100z`).join(""));
    troubled.setAttribute("d", sorted.map((upstream, x) => (gravity(upstream) ? `M${x + width / 2} 103V115` : "")).join(""));
  }

  #showRows() {
    const { filter, order, footer, shown, more } = this.#parts;
    const wanted = filter.value.trim().toLowerCase();
    const matching = this.#upstreams
      .filter((upstream) => `${upstream.address} ${placeOf(upstream)}`.toLowerCase().includes(wanted) || upstream.states.some(({ name }) => name.startsWith(wanted)))
      .sort(ORDERS.get(order.value));
    const scales = {
      depth: roundScale(largest(this.#upstreams.map(({ depth, trend }) => Math.max(depth, largest(trend.depths.slice(-10)))))),
      trend: Math.max(largest(this.#upstreams.map(({ trend }) => largest(trend.depths))), 1),
    };
    const visible = matching.slice(0, this.#limit);
    this.#rows(visible, (row, upstream) => row.update(upstream, scales));
    more.hidden = visible.length === matching.length;
    footer.hidden = more.hidden && !wanted && visible.length > 0;
    setText(shown, matching.length ? `Showing ${number(visible.length)} of ${number(matching.length)}${wanted ? " that match" : ""}.` : `No upstreams${wanted ? " match" : " yet"}.`);
  }
}

