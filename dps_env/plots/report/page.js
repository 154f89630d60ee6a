"use strict";

const { colors, network, cost, replays, distribution } = JSON.parse(document.getElementById("data").textContent);
const FRAME_MS = 150;
const CONFIG = { responsive: true, displayModeBar: false };
const byId = (id) => document.getElementById(id);

// Plotly reads tags in the text that it draws, and a user's names must stay text.
const literal = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const short = (text) => (text.length > 40 ? `${text.slice(0, 14)}…${text.slice(-25)}` : text);
const axis = (title, more) => ({ title: { text: title }, gridcolor: colors.faint, zeroline: false, ...more });
const coordinates = (points) => ({ x: points.map((p) => p && p[0]), y: points.map((p) => p && p[1]) });
const segments = (pairs) => coordinates(pairs.flatMap((pair) => [...pair, null]));
const lines = (pairs, line) => ({ ...segments(pairs), mode: "lines", line, hoverinfo: "skip" });

function drawDistribution() {
  byId("distribution-part").hidden = false;
  const { counted, label } = distribution;
  byId("distribution-title").textContent = `Distribution over ${counted}s`;
  const traces = distribution.curves.map(({ name, x, y, color, dash }) => ({
    x: [x[0], ...x],
    y: [0, ...y],
    name: literal(short(name)),
    mode: "lines",
    line: { shape: "hv", color, dash },
  }));
  const layout = {
    height: 360,
    margin: { t: 30, b: 50 },
    showlegend: true,
    xaxis: axis(`${label} of a ${counted}`),
    yaxis: axis(`Share of ${counted}s at or below`, { tickformat: ".0%", range: [0, 1.02] }),
  };
  Plotly.newPlot("distribution", traces, layout, { responsive: true, displaylogo: false, showSendToCloud: false });
}

// An association gives each user one BS or a list of BSs, with -1 for none.
const servingOf = (side, frame, user) => [side.association[frame][user]].flat().filter((station) => station >= 0);

function userText(replay, side, frame, user) {
  const names = servingOf(side, frame, user).map((station) => literal(network.names[station]));
  const sinr = side.sinr_db[frame][user];
  const need = side.rate_mbps ? `${side.rate_mbps[frame][user]} Mbit/s` : `target ${network.target_db[user]} dB`;
  const service = names.length ? `Served by ${names.join(", ")}<br>SINR ${sinr} dB, ${need}` : "Not served";
  const links = replay.links[frame][user].flatMap((link, place) => {
    const gain = replay.link_gain_db[frame][user][place];
    return gain === null ? [] : [`${literal(network.names[link])}: ${gain} dB`];
  });
  return [`<b>User ${user}</b>`, service, "Strongest links (gain over noise):", ...links].join("<br>");
}

function stationTraces(side, frame) {
  const amounts = (side.bs_power_w ?? side.bs_load)[frame];
  const largest = Math.max(...network.max_power_w);
  const isAwake = (station) => !side.awake || side.awake[frame][station];
  const size = Math.max(0.4, Math.min(1, (12 / amounts.length) ** 0.4));
  // The diameter is linear in dB, over the 50 dB below the largest limit, or the area is linear in the load.
  const width = (amount) => (side.bs_power_w ? Math.max(0, 5 + Math.log10(amount / largest)) : 1.5 * amount ** 0.5);
  const diameters = amounts.map((amount) => 9 * size * width(amount));
  const unit = side.bs_power_w ? "W transmitted" : "users";
  const state = (station) => (isAwake(station) ? `${amounts[station]} ${unit}` : "Asleep");
  const place = { ...coordinates(network.stations), mode: "markers" };
  return [
    { ...place, marker: { size: diameters, color: colors.orange, opacity: 0.35 }, hoverinfo: "skip" },
    {
      ...place,
      marker: {
        symbol: amounts.map((_, station) => (isAwake(station) ? "triangle-up" : "triangle-up-open")),
        size: 14 * size,
        color: colors.ink,
      },
      hovertext: network.names.map((name, station) => `<b>${literal(name)}</b><br>${state(station)}`),
      hoverinfo: "text",
    },
  ];
}

// With wrap-around, a link goes to the nearest image of its BS.
function nearestImage([x, y], user) {
  const distance = (image) => Math.hypot(image[0] - user[0], image[1] - user[1]);
  return network.shifts_m.map(([dx, dy]) => [x + dx, y + dy]).reduce((a, b) => (distance(b) < distance(a) ? b : a));
}

function mapTraces(replay, side, frame, pointedAt) {
  const places = replay.position_m[frame];
  const stations = places.map((_, user) => servingOf(side, frame, user));
  const isPresent = (user) => places[user][0] !== null && replay.link_gain_db[frame][user][0] !== null;
  const users = places.map((_, user) => user).filter(isPresent);
  const link = (user, station) => [places[user], nearestImage(network.stations[station], places[user])];
  const served = users.flatMap((user) => stations[user].map((station) => link(user, station)));
  const offered = users.includes(pointedAt) ? replay.links[frame][pointedAt] : [];
  // The SINRs are rounded to 0.1 dB.
  const misses = (user) =>
    !stations[user].length || (side.feasible?.[frame] === false && side.sinr_db[frame][user] < network.target_db[user] - 0.05);
  const cells = network.cells.map((cell) => [...cell, cell[0]]);
  return [
    { ...lines(cells, { color: colors.edge, width: 1 }), fill: "toself", fillcolor: colors.cell },
    lines(served, { color: colors.blue, width: 1.5 }),
    lines(offered.map((station) => link(pointedAt, station)), { color: colors.ink, width: 1.5, dash: "dot" }),
    ...stationTraces(side, frame),
    {
      ...coordinates(users.map((user) => places[user])),
      mode: "markers",
      marker: { size: places.length > 80 ? 6 : 9, color: users.map((user) => (misses(user) ? colors.red : colors.blue)) },
      customdata: users,
      hovertext: users.map((user) => userText(replay, side, frame, user)),
      hoverinfo: "text",
    },
  ];
}

// The range holds the whole episode, so that the map stands still.
function mapLayout(replay) {
  const points = [...network.stations, ...network.cells.flat(), ...replay.position_m.flat()];
  const hidden = (part) => {
    const values = points.map((point) => point[part]).filter((value) => value !== null);
    const [low, high] = [Math.min, Math.max].map((pick) => values.reduce((a, b) => pick(a, b)));
    const margin = 0.06 * (high - low) || 1;
    return { visible: false, range: [low - margin, high + margin] };
  };
  return {
    height: 400,
    margin: { l: 0, r: 0, t: 0, b: 0 },
    showlegend: false,
    hovermode: "closest",
    hoverlabel: { bgcolor: "white", font: { color: colors.ink }, align: "left" },
    xaxis: hidden(0),
    yaxis: { ...hidden(1), scaleanchor: network.to_scale ? "x" : false },
  };
}

class Player {
  constructor() {
    byId("replay-part").hidden = false;
    replays.forEach((replay, index) => byId("episode").add(new Option(replay.title, index)));
    byId("episode").onchange = () => this.open();
    byId("frame").oninput = () => this.draw();
    byId("play").onclick = () => this.setPlaying(!this.timer);
    this.open();
  }

  open() {
    this.replay = replays[byId("episode").value];
    Object.assign(byId("frame"), { max: this.replay.position_m.length - 1, value: 0 });
    this.maps?.forEach(({ plot }) => Plotly.purge(plot));
    byId("maps").replaceChildren();
    this.maps = this.replay.sides.map((side) => {
      const figure = byId("maps").appendChild(document.createElement("figure"));
      const caption = figure.appendChild(document.createElement("figcaption"));
      const plot = figure.appendChild(document.createElement("div"));
      return { side, caption, plot, layout: mapLayout(this.replay) };
    });
    const traces = this.replay.sides.map((side, index) => ({
      y: side.cost,
      name: literal(short(side.name)),
      mode: "lines",
      line: { color: index ? colors.grey : colors.blue, width: 1.5 },
    }));
    const layout = { height: 200, margin: { t: 10, b: 40 }, xaxis: axis("Frame"), yaxis: axis(cost) };
    Plotly.newPlot("series", traces, layout, CONFIG);
    this.draw();
    for (const { plot } of this.maps) {
      plot.on("plotly_hover", ({ points }) => this.pointAt(points[0].customdata));
      plot.on("plotly_unhover", () => this.pointAt(undefined));
    }
  }

  draw() {
    const frame = Number(byId("frame").value);
    const [shown, all] = [this.replay.position_m.length, this.replay.num_frames];
    byId("position").value = `Frame ${frame}` + (shown < all ? ` (the first ${shown} of ${all} are kept)` : "");
    for (const { side, caption, plot, layout } of this.maps) {
      const over = side.bs_over_limit?.[frame];
      const limits = over ? `, ${over} ${over > 1 ? "BSs" : "BS"} over the power limit` : "";
      const verdict = side.feasible ? `| targets ${side.feasible[frame] ? "met" : "missed"}${limits}` : "";
      caption.textContent = `${side.name} | ${cost}: ${side.cost[frame]} ${verdict}`;
      Plotly.react(plot, mapTraces(this.replay, side, frame, this.pointedAt), layout, CONFIG);
    }
    const cursor = { type: "line", x0: frame, x1: frame, yref: "paper", y0: 0, y1: 1, line: { width: 1 } };
    Plotly.relayout("series", { shapes: [cursor] });
  }

  pointAt(user) {
    if (user !== this.pointedAt) {
      this.pointedAt = user;
      this.draw();
    }
  }

  setPlaying(isPlaying) {
    const slider = byId("frame");
    const advance = () => {
      slider.value = (Number(slider.value) + 1) % (Number(slider.max) + 1);
      this.draw();
    };
    clearInterval(this.timer);
    this.timer = isPlaying ? setInterval(advance, FRAME_MS) : undefined;
    byId("play").textContent = isPlaying ? "Pause" : "Play";
  }
}

if (distribution) drawDistribution();
if (replays.length) new Player();
