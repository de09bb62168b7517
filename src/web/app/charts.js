// Small charts in SVG. Each has its figures in words beside it.

import { h, svg } from "./dom.js";

/** @typedef {{ time: number, values: number[] }} Point */

/** The next round number. @param {number} value */
function ceiling(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * ([1, 2, 4, 6, 10].find((step) => step * power >= value) ?? 10);
}

/**
 * Stacked bars, each ending at its time.
 * @param {object} chart
 * @param {string} chart.title
 * @param {Point[]} chart.points
 * @param {{ name: string, tone: string }[]} chart.series
 * @param {[number, number]} chart.span In Unix seconds.
 * @param {number} chart.least The lowest that the scale may end at.
 * @param {(value: number) => string} chart.format
 */
export function bars({ title, points, series, span: [start, end], least, format }) {
  const top = ceiling(
    Math.max(least, ...points.map(({ values }) => values.reduce((a, b) => a + b, 0))),
  );
  const columns = points.map(({ time, values }) => {
    let y = 100;
    const words = `${new Date(time * 1000).toLocaleTimeString()}: ${values.map((value, at) => `${series[at].name} ${format(value)}`).join(", ")}`;
    return svg(
      "g",
      {},
      svg("title", {}, words),
      values.map((value, at) => {
        const height = (100 * value) / top;
        return svg("rect", {
          class: series[at].tone,
          x: time - start - 9,
          width: 8,
          y: (y -= height),
          height,
        });
      }),
    );
  });
  const lines = [0, 50, 100].map((y) => svg("line", { x1: 0, x2: end - start, y1: y, y2: y }));
  const minutes = Math.round((end - start) / 60);
  return h(
    "figure",
    { class: "chart" },
    h(
      "div",
      { class: "scale" },
      [top, top / 2, 0].map((value) => h("span", {}, format(value))),
    ),
    svg(
      "svg",
      {
        viewBox: `0 0 ${end - start} 100`,
        preserveAspectRatio: "none",
        role: "img",
        "aria-label": title,
      },
      lines,
      columns,
    ),
    h(
      "figcaption",
      {},
      h("span", {}, `${minutes} min ago`),
      series.map(({ name, tone }) => h("span", { class: `key ${tone}` }, name)),
      h("span", {}, "Now"),
    ),
  );
}

/** @param {import("./dom.js").Child} name @param {number} value @param {number} max @param {string} text */
export const gauge = (name, value, max, text, tone = "") =>
  h(
    "div",
    { class: "gauge" },
    h("span", {}, name),
    h("strong", {}, text),
    h("progress", { class: tone, value, max, "aria-hidden": "true" }),
  );
