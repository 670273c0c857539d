const all = (selector, root = document) => [...root.querySelectorAll(selector)];
const tabs = all("[role=tab]");
const panelOf = (tab) => document.getElementById(tab.getAttribute("aria-controls"));

function showRound(chosen) {
  for (const tab of tabs) {
    tab.setAttribute("aria-selected", tab === chosen);
    tab.tabIndex = tab === chosen ? 0 : -1;
    panelOf(tab).hidden = tab !== chosen;
  }
}

function showTrace(id) {
  const detail = document.getElementById(id);
  const panel = detail.closest("[role=tabpanel]");
  for (const other of all(".detail", panel)) other.hidden = other !== detail;
  for (const part of all(".traces button, .box[data-trace]", panel)) {
    part.classList.toggle("chosen", part.dataset.trace === id);
    if (part.matches("button")) part.setAttribute("aria-expanded", part.dataset.trace === id);
  }
  showRound(tabs.find((tab) => panelOf(tab) === panel));
  return detail;
}

document.addEventListener("click", ({ target }) => {
  if (target.closest("[role=tab]")) showRound(target.closest("[role=tab]"));
  const source = target.closest("[data-trace]");
  if (!source) return;
  const detail = showTrace(source.dataset.trace);
  // A link may sit in a panel that has just been hidden, so the focus must move.
  if ("jump" in source.dataset) detail.focus();
  else detail.scrollIntoView({ block: "nearest" });
});

document.addEventListener("keydown", (event) => {
  const at = tabs.indexOf(event.target);
  const to = { ArrowRight: at + 1, ArrowLeft: at - 1, Home: 0, End: -1 }[event.key];
  if (at < 0 || to === undefined) return;
  event.preventDefault();
  const tab = tabs.at(to % tabs.length);
  showRound(tab);
  tab.focus();
});

for (const tab of [...tabs].reverse()) {
  const buttons = all(".traces button", panelOf(tab));
  showTrace((buttons.find((button) => button.matches(".retained")) ?? buttons[0]).dataset.trace);
}
