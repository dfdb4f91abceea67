// The busiest flows of a fair queue, each followed by its own at the second level.

class FlowTable {
  #parts = instantiate("flows");
  #rows = keyedList(this.#parts.rows, () => instantiate("flow"));
  root = this.#parts.root;

  update(flows = []) {
    const rows = flows.flatMap((flow) => [flow, ...(flow.flows ?? []).map((below) => ({ ...below, below: true }))]);
    this.root.hidden = rows.length === 0;
    this.#rows(rows, (parts, flow) => {
      parts.root.classList.toggle("below", Boolean(flow.below));
      setText(parts.name, flow.hashed ? `#${flow.name}` : flow.name);
      parts.name.title = flow.hashed ? "The start of the name's SHA-256" : "";
      setText(parts.share, percent(flow.share));
      parts.fill.style.width = `${100 * flow.share}%`;
      setText(parts.duration, flow.duration_ms === null ? "–" : duration(flow.duration_ms));
      setText(parts.inFlight, number(flow.in_flight));
      setText(parts.waiting, number(flow.waiting));
      setText(parts.refused, number(flow.refused));
    });
  }
}

