// A line chart over time. The drawing stretches to any width, so its labels are ordinary text beside it.

import { html, svg } from "./dom.js";
import { clock } from "./units.js";

const SIDE = 1000;
const FEW_POINTS = 12;

/** The least round number that is at least `value`, and whose half is round too. */
function roundUp(value) {
  const magnitude = 10 ** Math.floor(Math.log10(value || 1));
  return magnitude * [1, 2, 3, 4, 6, 8, 10].find((step) => step * magnitude >= value);
}

/** A value of null is a gap. A point that no line would reach is drawn as a dot. */
function line({ style, values }, xs, top) {
  const known = (index) => Number.isFinite(values[index]);
  let [strokes, dots] = ["", ""];
  values.forEach((value, index) => {
    if (!known(index)) return;
    const point = `${xs[index].toFixed(1)} ${(SIDE * (1 - value / top)).toFixed(1)}`;
    strokes += `${known(index - 1) ? "L" : "M"}${point}`;
    if (values.length <= FEW_POINTS || !(known(index - 1) || known(index + 1))) dots += `M${point}h0`;
  });
  return [svg("path", { class: style, d: strokes }), svg("path", { class: `${style} dots`, d: dots })];
}

/** Each of `series` has a `label`, a `style`, its `values` at the `times`, and a `summary` of them in words. */
export function chart({ title, times, series, format, most }) {
  const top = most ?? roundUp(Math.max(0, ...series.flatMap((one) => one.values).filter(Number.isFinite)));
  const [first, last] = [times[0], times.at(-1)];
  const xs = times.map((time) => (last > first ? (SIDE * (time - first)) / (last - first) : SIDE));
  const key = ({ label, style, summary }) =>
    html("div", { class: style }, html("dt", {}, label), html("dd", {}, summary));
  const axis = (name, labels) =>
    html(
      "div",
      { class: `axis ${name}`, "aria-hidden": true },
      labels.map((label) => html("span", {}, label)),
    );
  return html(
    "figure",
    { class: "chart" },
    html("figcaption", {}, html("h3", {}, title), html("dl", { class: "legend" }, series.map(key))),
    axis("y", [0, top / 2, top].map(format)),
    svg(
      "svg",
      { viewBox: `0 0 ${SIDE} ${SIDE}`, preserveAspectRatio: "none", role: "img", "aria-label": `${title} over time` },
      svg("path", { class: "grid", d: [0, SIDE / 2, SIDE].map((y) => `M0 ${y}H${SIDE}`).join("") }),
      series.toReversed().map((one) => line(one, xs, top)),
    ),
    axis("x", [last > first ? clock(first) : "", clock(last)]),
  );
}
