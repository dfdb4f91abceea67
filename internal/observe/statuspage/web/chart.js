// A figure with its recent history. Pointing at the plot reads off the past.

const MINUTE_MS = 60e3;

class Chart {
  #parts = instantiate("chart");
  #paths = keyedList(this.#parts.series, () => ({ root: document.createElementNS(this.#parts.series.namespaceURI, "path") }));
  #pointer = null;
  #shown = null;
  root = this.#parts.root;

  /**
   * spec.values(sample) gives a number for each series: stacked by class, unless spec.lines styles them.
   * spec.describe(values) gives {value, detail, alarm} for the caption.
   */
  constructor(spec) {
    this.spec = spec;
    const { title, plot } = this.#parts;
    setText(title, spec.title);
    plot.addEventListener("pointermove", (event) => this.#point((event.clientX - plot.getBoundingClientRect().left) / plot.clientWidth));
    plot.addEventListener("pointerleave", () => this.#point(null));
  }

  /** present is the caption for when nothing is pointed at. */
  update(samples, present) {
    const end = samples.at(-1)?.time_ms ?? 0;
    const minutes = Math.max(Math.ceil((end - (samples[0]?.time_ms ?? 0)) / MINUTE_MS), 1);
    const points = samples.map((sample) => ({
      x: 1 - (end - sample.time_ms) / (minutes * MINUTE_MS), time: sample.time_ms, values: this.spec.values(sample),
    }));
    const top = this.#draw(points);
    setText(this.#parts.from, `−${minutes} min`);
    this.#shown = { points, present, top };
    this.#point(this.#pointer);
  }

  /** Returns the top of the scale. */
  #draw(points) {
    const { lines } = this.spec;
    const top = roundScale(largest(points.map(({ values }) => (lines ? largest(values) : sum(values)))));
    const runs = runsOf(points, ({ time }) => time);
    this.#paths(Array.from({ length: largest(points.map(({ values }) => values.length)) }), ({ root }, _, series) => {
      const outline = (run) => {
        const edge = (height) => run.map(({ x, values }) => [x, height(values) / top]);
        const stackedTo = (count) => edge((values) => sum(values.slice(0, count)));
        return lines ? edge((values) => values[series]) : [...stackedTo(series + 1), ...stackedTo(series).reverse()];
      };
      root.setAttribute("d", runs.map((run) => pathThrough(outline(run))).join(""));
      root.setAttribute("class", lines?.[series].style ?? "area");
      setColour(root, lines?.[series].colour ?? classColour(series));
    });
    return top;
  }

  #point(x) {
    this.#pointer = x;
    const { points, present, top } = this.#shown;
    const { value, detail, note, scale, cursor } = this.#parts;
    const nearest = x === null || !points.length ? null : points.reduce((a, b) => (Math.abs(b.x - x) < Math.abs(a.x - x) ? b : a));
    const caption = nearest ? this.spec.describe(nearest.values) : present;
    setText(value, caption.value);
    setText(detail, caption.detail ?? "");
    value.classList.toggle("alarm", Boolean(caption.alarm));
    setText(note, nearest ? new Date(nearest.time).toLocaleTimeString() : "");
    setText(scale, number(top));
    cursor.setAttribute("d", nearest ? pathThrough([[nearest.x, 0], [nearest.x, 1]]) : "");
  }
}

