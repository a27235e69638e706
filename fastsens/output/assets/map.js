// The report's map. Names reach the page only as textContent, or as text on the canvas.
"use strict";
(() => {
  const part = (name) => document.getElementById(`map-${name}`);
  if (!part("data")) return;
  const { buses, branches, constraints } = JSON.parse(part("data").textContent);
  const canvas = part("canvas"), pen = canvas.getContext("2d"), tip = part("tip");
  const everyBus = buses.name.map((_, k) => k), everyBranch = branches.name.map((_, k) => k);
  const GREY = "#c3c9d1", INK = "#1c2430";
  const REACH = 7, MARGIN = 30; // pixels
  const MOST_LABELS = 70, MOST_ZOOM = 2000;

  const greatest = (values) => values.reduce((most, value) => Math.max(most, value ?? 0), 0);
  const fixed = (value, digits) => value.toLocaleString("en-US", {
    minimumFractionDigits: digits, maximumFractionDigits: digits });
  const percent = (share) => `${fixed(100 * share, 1)}%`;
  const signed = (value, digits) => (value > 0 ? "+" : "") + fixed(value, digits);
  const loadingOf = (k) => branches.limit[k] && Math.abs(branches.flow[k]) / branches.limit[k];

  // Views. Each sorts the branches or the buses into classes, from the least to the most notable.

  const WARM = ["#9db4c9", "#3d86c0", "#e3b02b", "#e8701a", "#c2151b"];
  const BLUE_TO_RED = ["#1c5aa6", "#5b9fd4", "#b4d3ea", "#dfe2e6", "#f6c3a3", "#e8805a", "#b81f26"];

  /** Classes that meet at the `edges`. `write` gives an edge as text. */
  function classes(colours, edges, write) {
    const entries = colours.map((colour, k) => ({
      colour,
      label: k === 0 ? `under ${write(edges[0])}`
        : k === edges.length ? `over ${write(edges[k - 1])}`
        : `${write(edges[k - 1])} to ${write(edges[k])}`,
    }));
    const of = (value) => (value === null ? -1 : edges.filter((edge) => value > edge).length);
    return { entries, of };
  }

  function loadingView() {
    const { entries, of } = classes(WARM, [0.4, 0.6, 0.8, 1], (share) => `${100 * share}%`);
    const caption = "Each branch's MW in the DC base case, against its rating A.";
    return { title: "Loading", entries, ofBranch: (k) => of(loadingOf(k)), none: "no rating", caption };
  }

  function flowView() {
    const most = greatest(branches.flow.map(Math.abs)) || 1;
    const edges = [0.05, 0.15, 0.3, 0.6].map((share) => Number((share * most).toPrecision(1)));
    const { entries, of } = classes(["#c3d2df", "#8fb4d4", "#4c8fc6", "#1f5fa3", "#12305c"], edges,
      (mw) => mw.toLocaleString("en-US"));
    const caption = "Each branch's MW in the DC base case.";
    return { title: "Flow (MW)", entries, ofBranch: (k) => of(Math.abs(branches.flow[k])), caption };
  }

  function outageView() {
    const { entries, of } = classes(WARM.slice(2), [1.05, 1.2], (share) => `${100 * share}%`);
    entries[0].label = "100% to 105%";
    return {
      title: "Loading after the worst contingency", entries, none: "not overloaded", isMarked: true,
      ofBranch: (k) => of(branches.worst[k]?.[0] ?? null),
      caption: "The branches that a contingency leaves overloaded in the DC model.",
    };
  }

  function voltageView() {
    const edges = [0.95, 0.97, 0.99, 1.01, 1.03, 1.05];
    const { entries, of } = classes([...BLUE_TO_RED].reverse(), edges, (pu) => fixed(pu, 2));
    return {
      title: "Voltage (per unit)", entries, ofBus: (k) => of(buses.voltage[k]),
      ringed: buses.pastLimit,
      caption: "Each bus's voltage in the AC base case. A bus that is past its limit has a ring.",
    };
  }

  function factorView(constraint) {
    const { factors, flow, limit, loading, name } = constraint;
    const scale = Number(Math.max(greatest(factors.map(Math.abs)), 0.1).toPrecision(1));
    const edges = [-0.3, -0.1, -0.02, 0.02, 0.1, 0.3].map((share) => share * scale);
    const { entries, of } = classes(BLUE_TO_RED, edges, (edge) => signed(edge, 3));
    const against = limit === null || loading === null ? ""
      : `, which is ${percent(loading)} of its limit of ${fixed(limit, 1)} MW`;
    const [adds, relieves] = flow >= 0 ? ["red", "blue"] : ["blue", "red"];
    return {
      title: "Shift factor", entries, ofBus: (k) => of(factors[k]), none: "cut off", constraint,
      caption: `The black line is ${name}. It carries ${fixed(flow, 1)} MW${against}. ` +
        `More generation at a ${adds} bus adds to that flow, and at a ${relieves} bus relieves it. ` +
        "A shift factor is the change in the flow for 1 MW that goes from the bus to the slack.",
    };
  }

  const views = [
    branches.limit.some(Boolean) && loadingView(),
    flowView(),
    Object.keys(branches.worst).length && outageView(),
    buses.voltage && voltageView(),
  ].filter(Boolean);
  let view;

  function show(chosen) {
    view = chosen;
    const colourOf = view.ofBranch ?? view.ofBus;
    view.classOf = (view.ofBranch ? everyBranch : everyBus).map(colourOf);
    const entries = [...view.entries].reverse();
    if (view.classOf.includes(-1)) entries.push({ colour: GREY, label: view.none });
    part("legend").replaceChildren(line(view.title), ...entries.map(({ colour, label }) => {
      const swatch = document.createElement("i"), row = line(label);
      swatch.style.background = colour;
      row.prepend(swatch);
      return row;
    }));
    part("caption").textContent = view.caption;
    draw();
  }

  function line(text) {
    const element = document.createElement("div");
    element.textContent = text;
    return element;
  }

  // Places. The camera has the map's point at the middle of the canvas, and the zoom.

  const width = greatest(buses.x), height = greatest(buses.y), highestKv = greatest(branches.kv);
  const wholeGrid = () => ({ x: width / 2, y: height / 2, zoom: 1 });
  let camera = wholeGrid(), pointed = null, size, scale, screenX, screenY;

  // Parallel circuits stand side by side, so that each can be pointed at.
  const circuits = new Map();
  const pairOf = (k) => [branches.from[k], branches.to[k]].sort().join();
  for (const k of everyBranch) circuits.set(pairOf(k), [...(circuits.get(pairOf(k)) ?? []), k]);
  const lane = everyBranch.map((k) => {
    const parallel = circuits.get(pairOf(k));
    return (parallel.indexOf(k) - (parallel.length - 1) / 2) * Math.sign(branches.to[k] - branches.from[k]);
  });

  function project() {
    size = { x: canvas.clientWidth, y: canvas.clientHeight };
    scale = camera.zoom * Math.min(
      (size.x - 2 * MARGIN) / (width || 1), (size.y - 2 * MARGIN) / (height || 1));
    screenX = buses.x.map((x) => size.x / 2 + (x - camera.x) * scale);
    screenY = buses.y.map((y) => size.y / 2 - (y - camera.y) * scale);
  }

  /** From 0.6 for a crowded picture to 2 for a sparse one. */
  const roominess = () => Math.min(2, Math.max(0.6, (18 * camera.zoom) / Math.sqrt(everyBus.length)));

  function ends(k) {
    const [from, to] = [branches.from[k], branches.to[k]];
    const dx = screenX[to] - screenX[from], dy = screenY[to] - screenY[from];
    const aside = (lane[k] * 2.5 * roominess()) / (Math.hypot(dx, dy) || 1);
    const x = screenX[from] - aside * dy, y = screenY[from] + aside * dx;
    return [x, y, x + dx, y + dy];
  }

  // Drawing

  function stroke(k, colour, thickness) {
    const [x0, y0, x1, y1] = ends(k);
    pen.beginPath();
    pen.moveTo(x0, y0);
    pen.lineTo(x1 + 0.01, y1); // a branch of no length is still a dot
    Object.assign(pen, { strokeStyle: colour, lineWidth: thickness });
    pen.stroke();
  }

  function circle(x, y, radius, fill, outline, thickness = 1.5) {
    pen.beginPath();
    pen.arc(x, y, radius, 0, 2 * Math.PI);
    Object.assign(pen, { fillStyle: fill, strokeStyle: outline, lineWidth: thickness });
    if (fill) pen.fill();
    if (outline) pen.stroke();
  }

  /** A ring around a branch that is too short to be seen. */
  function mark(k, colour) {
    const [x0, y0, x1, y1] = ends(k);
    if (Math.hypot(x1 - x0, y1 - y0) < 20) circle((x0 + x1) / 2, (y0 + y1) / 2, 12, null, colour);
  }

  function draw() {
    project();
    const density = window.devicePixelRatio, room = roominess();
    Object.assign(canvas, { width: size.x * density, height: size.y * density });
    pen.scale(density, density);
    pen.lineCap = "round";
    const { classOf, entries } = view, colourOf = (k) => entries[classOf[k]]?.colour ?? GREY;
    const thickness = (k) => room * (0.9 + (highestKv ? (1.2 * branches.kv[k]) / highestKv : 0.3));
    if (view.ofBranch) {
      for (const k of [...everyBranch].sort((a, b) => classOf[a] - classOf[b])) {
        const isNotable = classOf[k] >= (view.isMarked ? 0 : 3);
        stroke(k, colourOf(k), thickness(k) + (isNotable ? 1.2 : 0));
        if (view.isMarked && isNotable) mark(k, colourOf(k));
      }
    } else {
      for (const k of everyBranch) stroke(k, GREY, 0.7 * thickness(k));
    }
    const inView = everyBus.filter((k) =>
      screenX[k] > 0 && screenX[k] < size.x && screenY[k] > 0 && screenY[k] < size.y);
    if (view.ofBus) {
      const notability = (k) => Math.abs(classOf[k] - (entries.length - 1) / 2);
      for (const k of [...inView].sort((a, b) => notability(a) - notability(b))) {
        circle(screenX[k], screenY[k], 1 + 2.8 * room, colourOf(k), room > 1 && "#00000055", 0.6);
      }
    } else if (room > 1) {
      for (const k of inView) circle(screenX[k], screenY[k], 1.3 * room, "#555d68");
    }
    for (const k of view.ringed ?? []) circle(screenX[k], screenY[k], 4 + 3 * room, null, INK);
    for (const k of view.constraint?.branches ?? []) {
      stroke(k, INK, 4);
      mark(k, INK);
    }
    if (pointed?.branch !== undefined) stroke(pointed.branch, "#1c243055", 9);
    if (pointed?.bus !== undefined) circle(screenX[pointed.bus], screenY[pointed.bus], 9, null, INK);
    if (inView.length <= MOST_LABELS) label(inView);
  }

  /** Name each of these buses, unless its name would cover another. */
  function label(chosen) {
    Object.assign(pen, { font: "11px system-ui", fillStyle: INK, strokeStyle: "white", lineWidth: 3 });
    pen.lineJoin = "round";
    const taken = [];
    for (const k of chosen) {
      const text = buses.name[k].replace(/\s+/g, " "), length = pen.measureText(text).width;
      const x = Math.min(screenX[k] + 8, size.x - length - 2), y = screenY[k] - 7, right = x + length;
      if (taken.some((box) => x < box.right && box.x < right && Math.abs(y - box.y) < 12)) continue;
      taken.push({ x, y, right });
      pen.strokeText(text, x, y);
      pen.fillText(text, x, y);
    }
  }

  let isDrawDue = false;
  function drawSoon() {
    if (!isDrawDue) requestAnimationFrame(() => { isDrawDue = false; draw(); });
    isDrawDue = true;
  }

  // Pointing

  function nearest(items, distanceTo, reach) {
    let best;
    for (const k of items) {
      const distance = distanceTo(k);
      if (distance < reach) [best, reach] = [k, distance];
    }
    return best;
  }

  /** What the view colours is the easier to hit. */
  function elementAt(x, y) {
    const toBus = (k) => Math.hypot(screenX[k] - x, screenY[k] - y);
    const bus = nearest(everyBus, toBus, view.ofBus ? REACH : roominess() > 1 ? 4 : 0);
    if (bus !== undefined) return { bus };
    const branch = nearest(everyBranch, (k) => {
      const [x0, y0, x1, y1] = ends(k), dx = x1 - x0, dy = y1 - y0;
      const along = Math.min(1, Math.max(0, ((x - x0) * dx + (y - y0) * dy) / (dx * dx + dy * dy || 1)));
      return Math.hypot(x0 + along * dx - x, y0 + along * dy - y);
    }, REACH);
    return branch === undefined ? null : { branch };
  }

  function aboutBus(k) {
    const factor = view.constraint?.factors[k], voltage = buses.voltage?.[k];
    return [
      buses.name[k],
      factor === null && "The constraint's outage cuts this bus off.",
      typeof factor === "number" && `Shift factor: ${signed(factor, 3)}`,
      voltage && `Voltage in AC: ${fixed(voltage, 4)} per unit`,
    ];
  }

  function aboutBranch(k) {
    const flow = branches.flow[k], limit = branches.limit[k], worst = branches.worst[k];
    const receiver = buses.name[(flow >= 0 ? branches.to : branches.from)[k]];
    return [
      branches.name[k],
      limit ? `Loading: ${percent(loadingOf(k))} of ${fixed(limit, 1)} MW` : "It has no rating A.",
      `Flow: ${fixed(Math.abs(flow), 1)} MW toward ${receiver}`,
      worst && `It reaches ${percent(worst[0])} of its limit after contingency ${worst[1]}`,
    ];
  }

  function pointAt(event) {
    const { offsetX: x, offsetY: y } = event ?? {}, before = JSON.stringify(pointed);
    pointed = event ? elementAt(x, y) : null;
    tip.hidden = !pointed;
    if (JSON.stringify(pointed) !== before) drawSoon();
    if (!pointed) return;
    const lines = pointed.bus === undefined ? aboutBranch(pointed.branch) : aboutBus(pointed.bus);
    tip.replaceChildren(...lines.filter(Boolean).map(line));
    tip.style.left = `${Math.max(0, Math.min(x + 14, size.x - tip.offsetWidth))}px`;
    tip.style.top = `${y + 16 + tip.offsetHeight < size.y ? y + 16 : y - 10 - tip.offsetHeight}px`;
  }

  // Moving

  function moveTo(place) {
    camera = place;
    project();
    pointAt(null);
    drawSoon();
  }

  /** The map's point under (x, y) stays there. */
  function zoomBy(factor, x = size.x / 2, y = size.y / 2) {
    const zoom = Math.min(MOST_ZOOM, Math.max(1, camera.zoom * factor));
    const shift = (1 - camera.zoom / zoom) / scale;
    moveTo({ x: camera.x + (x - size.x / 2) * shift, y: camera.y - (y - size.y / 2) * shift, zoom });
  }

  let grip = null;
  canvas.tabIndex = 0;
  canvas.addEventListener("pointerdown", (event) => {
    grip = event;
    canvas.setPointerCapture(event.pointerId);
    pointAt(event);
  });
  canvas.addEventListener("pointermove", (event) => {
    if (!grip) return pointAt(event);
    const dx = (event.clientX - grip.clientX) / scale, dy = (event.clientY - grip.clientY) / scale;
    grip = event;
    moveTo({ ...camera, x: camera.x - dx, y: camera.y + dy });
  });
  canvas.addEventListener("lostpointercapture", () => { grip = null; });
  canvas.addEventListener("mouseleave", () => pointAt(null));
  canvas.addEventListener("dblclick", (event) => zoomBy(2, event.offsetX, event.offsetY));
  canvas.addEventListener("wheel", (event) => {
    // Until the map is clicked, the wheel scrolls the page past it.
    if (document.activeElement !== canvas && !event.ctrlKey) return;
    event.preventDefault();
    const pixels = event.deltaY * (event.deltaMode ? 30 : 1);
    zoomBy(2 ** (-pixels / 240), event.offsetX, event.offsetY);
  }, { passive: false });
  part("in").addEventListener("click", () => zoomBy(2));
  part("out").addEventListener("click", () => zoomBy(0.5));
  part("reset").addEventListener("click", () => moveTo(wholeGrid()));

  // Choosing

  const viewChoice = part("view"), constraintChoice = part("constraint");
  viewChoice.append(...views.map(({ title }, k) => new Option(title, k)));
  viewChoice.append(Object.assign(new Option("Shift factor", "factors"), { disabled: !constraints.length }));
  constraintChoice.append(new Option("Pick a constraint…", ""), ...constraints.map((each, k) => {
    const amount = each.limit === null || each.loading === null
      ? `${fixed(Math.abs(each.flow), 0)} MW` : percent(each.loading);
    return new Option(`${amount} · ${each.name}`, k);
  }));
  function showChosen() {
    const constraint = constraints[constraintChoice.value];
    show(constraint ? factorView(constraint) : views[viewChoice.value]);
  }
  viewChoice.addEventListener("change", () => {
    constraintChoice.value = viewChoice.value === "factors" ? "0" : "";
    showChosen();
  });
  constraintChoice.addEventListener("change", () => {
    viewChoice.value = constraintChoice.value ? "factors" : "0";
    showChosen();
  });

  document.getElementById("map").hidden = false;
  showChosen();
  new ResizeObserver(drawSoon).observe(canvas);
})();
