// Draws a recorded picture, or follows the server's events.

const query = `?token=${encodeURIComponent(new URLSearchParams(location.search).get("token") ?? "")}`;
const COMPLAINT_SECONDS = 6;

let scene, state, drawNetwork;
let connected = false;
let complaint = "";
let logged = "";

function begin(given) {
  scene = given;
  document.title = `${scene.title} · diht`;
  write(byId("title"), scene.title);
  write(byId("algorithm"), scene.algorithm);
  drawNetwork = makeNetwork(scene, setLink);
}

function draw() {
  const notice = complaint || state?.cause || "";
  write(byId("notice"), notice);
  byId("notice").hidden = !notice;
  const live = connected && state !== undefined && !state.ended;
  document.body.classList.toggle("live", live);
  write(byId("hint"), live && scene.links.length ? "Click a link to cut or restore it" : "");
  const status = live || state?.ended ? state.status : "disconnected";
  write(byId("status"), status);
  byId("status").className = status;
  if (!state) return;
  const present = state.agents.filter((agent) => !["lost", "absent"].includes(agent.state)).length;
  const all = scene.agents.length;
  write(byId("agents"), present === all ? all : `${present} of ${all}`);
  write(byId("leader"), scene.agents.find((agent) => agent.id === state.leader)?.name ?? "–");
  write(byId("epoch"), state.epoch ?? "–");
  write(byId("iteration"), count(state.iteration));
  drawNetwork(state);
  drawEvents(state.events);
  // With folds, the scores say more than the few iterations of the last fit.
  byId("path-card").hidden = !state.validation;
  byId("convergence-card").hidden = Boolean(state.validation);
  if (state.validation) drawPath(state.validation);
  else drawConvergence(state.convergence, scene.tolerance);
  drawTraffic(state.traffic);
  drawX(state.x);
}

function drawEvents(events) {
  if (logged === JSON.stringify(events)) return;
  logged = JSON.stringify(events);
  const rows = events.map(([seconds, text]) =>
    html("li", {}, html("time", {}, `${seconds.toFixed(1)} s`), html("span", { class: "typed" }, text)),
  );
  byId("events").replaceChildren(...rows.reverse());
}

function complain(text) {
  complaint = text;
  draw();
}

async function setLink(a, b, up) {
  if (!document.body.classList.contains("live")) return;
  const refusal = await fetch(`link${query}`, { method: "POST", body: JSON.stringify({ a, b, up }) })
    .then((response) => (response.ok ? "" : response.text()))
    .catch(() => "diht does not answer.");
  complain(refusal);
  setTimeout(() => complaint === refusal && complain(""), 1000 * COMPLAINT_SECONDS);
}

function follow() {
  const source = new EventSource(`events${query}`);
  const on = (name, handle) => source.addEventListener(name, (event) => handle(JSON.parse(event.data)));
  on("scene", (given) => {
    [connected, complaint] = [true, ""];
    begin(given);
  });
  on("state", (given) => {
    state = given;
    draw();
  });
  on("closed", () => {
    source.close();
    connected = false;
    complain(state.ended ? "" : "diht has stopped. This is the last picture that it sent.");
  });
  source.addEventListener("error", () => {
    connected = false;
    const refused = source.readyState === EventSource.CLOSED;
    complain(
      refused
        ? "Open the whole address that diht printed, token and all."
        : "diht does not answer. This is the last picture that it sent.",
    );
  });
}

const recorded = JSON.parse(byId("recorded").textContent);
if (recorded) {
  begin(recorded.scene);
  state = recorded.state;
  draw();
} else {
  follow();
}
addEventListener("resize", () => state && draw());
