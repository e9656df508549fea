// The page's state is its address, so a view can be bookmarked, and Back returns to it.
export const chosen = (name) => new URLSearchParams(location.search).get(name) ?? "";

export function address(changes) {
  const query = new URLSearchParams(location.search);
  for (const [name, value] of Object.entries(changes)) value ? query.set(name, value) : query.delete(name);
  return `?${query}`;
}

export function go(target, replaces = false) {
  if (target !== (location.search || "?")) history[replaces ? "replaceState" : "pushState"](null, "", target);
  dispatchEvent(new Event("moved"));
}
