// Plots in one style, and the feasible space on axes that the reader picks.
"use strict";

const AXIS = { gridcolor: "#e9edf2", linecolor: "#c8d0da", zerolinecolor: "#c8d0da", automargin: true, ticklabelstandoff: 4, title: { standoff: 8 } };
const TEMPLATE = {
  layout: {
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#3c4654" },
    colorway: ["#2563a8", "#d98a0b", "#1b8a6b", "#8a56b0", "#c2382f", "#3fa7c9", "#7a6a55", "#d16ba5", "#5b6675", "#8aa02c"],
    margin: { l: 10, r: 10, t: 30, b: 10 },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    hovermode: "closest",
    xaxis: AXIS,
    yaxis: AXIS,
  },
};
const MOST_FLAT = 4000; // points of a projection, which is drawn in SVG
const MOST_SOLID = 60000;

function draw(element, { traces, layout }) {
  const reset = layout.scene ? "resetCameraDefault3d" : "resetScale2d";
  const config = { responsive: true, displaylogo: false, modeBarButtons: [[reset, "toImage"]] };
  return Plotly.react(element, traces, { template: TEMPLATE, ...layout }, config);
}

function escaped(text) {
  return text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
}

function hasWebGl() {
  return Boolean(document.createElement("canvas").getContext("webgl"));
}

// All rows, or at most `most`, evenly spread over each group so that a small one is not lost.
function fairShare(groups, most) {
  if (groups.length <= most) return Array.from(groups.keys());
  const members = new Map(groups.map((group) => [group, []]));
  groups.forEach((group, row) => members.get(group).push(row));
  return [...members.values()].flatMap((rows) => rows.filter((_, k) => k % Math.ceil((rows.length * members.size) / most) === 0));
}

function drawCloud(element, { marked, colour, group, axes }, { columns }) {
  const choices = append(element, "div", "", "choices");
  const solid = hasWebGl() ? append(element, "div", "", "space") : null;
  if (!solid) append(element, "p", "This browser has no WebGL, so only the projections are shown.", "lead");
  const row = append(element, "div", "", "plots");
  const flats = [[0, 1], [0, 2], [1, 2]].map((pair) => [append(append(row, "figure"), "div", "", "plot"), pair]);
  const selects = ["x", "y", "z"].map((name, place) => {
    const select = append(append(choices, "label", name + " "), "select");
    for (const axis of axes) append(select, "option", heading(columns[axis])).value = axis;
    select.selectedIndex = place;
    select.onchange = redraw;
    return select;
  });
  const cost = columns[colour].values;
  const coloraxis = {
    colorscale: "Viridis",
    cmin: cost.reduce((a, b) => Math.min(a, b)),
    cmax: cost.reduce((a, b) => Math.max(a, b)),
    colorbar: { title: { text: escaped(heading(columns[colour])) }, thickness: 12, len: 0.7, outlinewidth: 0 },
  };

  function figure(chosen) {
    const deep = chosen.length === 3;
    const rows = fairShare(columns[group].values, deep ? MOST_SOLID : MOST_FLAT);
    rows.sort((i, j) => cost[j] - cost[i]); // the cheapest are drawn last, on top
    const common = { type: deep ? "scatter3d" : "scatter", showlegend: false };
    const colours = rows.map((k) => cost[k]);
    const dots = { ...common, mode: "markers", marker: { size: deep ? 3 : 5, color: colours, coloraxis: "coloraxis" } };
    dots.hovertext = colours.map((value) => `${shown(columns[colour], value)} ${columns[colour].unit}`);
    const optima = { ...common, mode: "markers+text", name: "optimum", textposition: "top center" };
    optima.marker = { size: deep ? 6 : 12, symbol: "diamond", color: "#e0352b", line: { color: "white", width: 1 } };
    optima.text = marked.columns[colour].values.map((_, k) => String(k + 1));
    const titles = {};
    chosen.forEach((axis, place) => {
      const name = "xyz"[place];
      dots[name] = rows.map((k) => columns[axis].values[k]);
      optima[name] = marked.columns[axis]?.values ?? [];
      titles[name + "axis"] = { title: { text: escaped(heading(columns[axis])) } };
    });
    const scene = { ...titles, aspectmode: "cube", camera: { eye: { x: -1.1, y: -1.75, z: 0.7 }, center: { z: -0.12 } } };
    const layout = deep ? { scene, coloraxis, uirevision: 1, margin: { t: 0 } } : { ...titles, coloraxis: { ...coloraxis, showscale: !solid } };
    return { traces: [dots, optima], layout };
  }

  function redraw() {
    const chosen = selects.map((select) => Number(select.value));
    const drawn = flats.map(([flat, pair]) => draw(flat, figure(pair.map((place) => chosen[place]))));
    return Promise.all(solid ? [...drawn, draw(solid, figure(chosen))] : drawn);
  }
  return redraw();
}
