// The network is built once; each state only changes classes.

const BADGE_LENGTH = 3; // names this short go inside the circles, in place of ids
const NAME_LENGTH = 32;
const MOST_LABELS = 250;

function makeNetwork(scene, onToggle) {
  const root = byId("network");
  const byAgent = new Map(scene.agents.map((agent) => [agent.id, agent]));
  const inside = scene.agents.every((agent) => agent.name.length <= BADGE_LENGTH);
  const radius = scene.radius;

  function makeLink([a, b], number) {
    const [[x1, y1], [x2, y2]] = [byAgent.get(a).at, byAgent.get(b).at];
    const aside = (2 * scene.bends[number]) / (Math.hypot(x2 - x1, y2 - y1) || 1);
    const control = [(x1 + x2) / 2 - aside * (y2 - y1), (y1 + y2) / 2 + aside * (x2 - x1)];
    const d = `M${x1},${y1} Q${control} ${x2},${y2}`;
    const label = `${byAgent.get(a).name} – ${byAgent.get(b).name}`;
    const link = svg(
      "g",
      { id: `link-${a}-${b}`, role: "button", tabindex: 0 },
      svg("title", {}, label),
      svg("path", { class: "reach", d }),
      svg("path", { class: "wire", d }),
    );
    const toggle = () => onToggle(a, b, link.matches(".cut, .down"));
    link.addEventListener("click", toggle);
    link.addEventListener("keydown", (event) => event.key === "Enter" && toggle());
    return link;
  }

  function makeAgent({ id, name, at }) {
    const agent = svg("g", { id: `agent-${id}`, transform: `translate(${at})` });
    agent.append(svg("title", {}), svg("circle", { r: radius }));
    if (scene.agents.length > MOST_LABELS) return agent;
    const badge = inside ? name : String(id);
    const size = radius * Math.min(1, 2.6 / badge.length);
    agent.append(svg("text", { class: "badge", "font-size": size }, badge));
    if (name !== badge) {
      const letters = [...name];
      const shown = letters.slice(0, NAME_LENGTH).join("") + (letters[NAME_LENGTH] ? "…" : "");
      const size = 6 + radius / 2;
      const y = 1.2 * radius + 0.7 * size;
      agent.append(svg("text", { class: "name", y, "font-size": size }, shown));
    }
    return agent;
  }

  const links = scene.links.map(makeLink);
  const agents = scene.agents.map(makeAgent);
  // Tree links and cut links lie above the rest, so a click in a tangle finds them.
  const [below, above] = [svg("g", {}), svg("g", {})];
  root.setAttribute("viewBox", `0 0 ${scene.size.join(" ")}`);
  root.style.setProperty("--weight", Math.sqrt(radius / 30));
  root.style.setProperty("--faint", Math.min(0.9, Math.max(0.12, 7 / Math.sqrt(links.length))));
  root.replaceChildren(below, above, svg("g", {}, ...agents));

  return function draw(state) {
    const tree = new Set(state.tree);
    state.links.forEach((condition, number) => {
      const link = links[number];
      const inTree = tree.has(number) && (condition === "up" || condition === "resting");
      classify(link, `link ${condition}${inTree ? " tree" : ""}`);
      const layer = inTree || link.matches(".cut, .down") ? above : below;
      if (link.parentNode !== layer) {
        const focused = document.activeElement === link;
        layer.append(link);
        if (focused) link.focus();
      }
    });
    state.agents.forEach((agent, number) => {
      const { id, name } = scene.agents[number];
      const called = name === String(id) ? `agent ${id}` : `agent ${id} (${name})`;
      const sent = agent.sent ? `, sent ${amount(agent.sent)}` : "";
      classify(agents[number], `agent ${agent.state}${agent.leads ? " leads" : ""}`);
      write(agents[number].firstChild, `${called}: ${agent.state}${sent}${agent.reason ? `; ${agent.reason}` : ""}`);
    });
  };
}
