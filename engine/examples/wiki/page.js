// The wiki's page. What users wrote only ever becomes text nodes and values, never markup.
"use strict";

const byId = (id) => document.getElementById(id);
const draftPath = () => `/drafts/${encodeURIComponent(byId("draft").value)}`;
const pagePath = (name) => `/pages/${encodeURIComponent(name)}`;

// The page in the editor, and the revision that its text came from.
let opened = {};

// Sends a request about the state that is chosen: a draft, the end of a day in UTC, or the present.
async function send(method, path, parameters = {}, body = undefined) {
  const query = new URLSearchParams({ author: byId("author").value, ...parameters });
  if (byId("draft").value) query.set("draft", byId("draft").value);
  if (byId("date").value) query.set("at", Date.parse(`${byId("date").value}T23:59:59.999Z`));
  const reply = await fetch(`${path}?${query}`, { method, body });
  const answer = await reply.json().catch(() => ({ error: reply.statusText }));
  if (!reply.ok) throw new Error([answer.error, ...(answer.pages ?? [])].join(": "));
  return answer;
}

// The page is busy while an action runs, and shows its error.
function action(run) {
  return async (event) => {
    event?.preventDefault();
    document.body.ariaBusy = "true";
    byId("status").textContent = "";
    await run().catch((error) => (byId("status").textContent = error.message));
    document.body.ariaBusy = "false";
  };
}

function pageButton(name) {
  const button = document.createElement("button");
  button.textContent = name;
  button.onclick = action(() => open(name));
  return button;
}

function fill(id, items, parts) {
  const rows = items.map((item) => {
    const row = document.createElement("li");
    row.append(...parts(item));
    return row;
  });
  byId(id).replaceChildren(...rows);
}

async function open(name) {
  const page = await send("GET", pagePath(name));
  opened = { name, revision: page.revision };
  byId("name").value = name;
  byId("text").value = page.text;
}

async function refresh(draft = byId("draft").value) {
  const drafts = await send("GET", "/drafts");
  const options = drafts.map((name) => new Option(name, name, false, name === draft));
  byId("draft").replaceChildren(new Option("none", ""), ...options);
  const isDraft = byId("draft").value !== "";
  byId("publish").disabled = byId("discard").disabled = !isDraft;
  byId("save").disabled = byId("date").value !== "";

  fill("pages", await send("GET", "/pages"), (name) => [pageButton(name)]);
  fill("changes", await send("GET", "/changes"), (change) => [
    `${new Date(change.time_ms).toISOString().slice(0, 10)} ${change.author}: `,
    ...change.pages.map(pageButton),
  ]);
  const differences = isDraft ? await send("GET", draftPath()) : [];
  fill("differences", differences, (change) => [`${change.what} `, pageButton(change.page)]);
}

// Revisions have other numbers in another state, so the editor starts afresh there.
async function switchState(draft) {
  opened = {};
  byId("editor").reset();
  byId("hits").replaceChildren();
  await refresh(draft);
}

byId("editor").onsubmit = action(async () => {
  const name = byId("name").value;
  const base = opened.name === name ? { base: opened.revision } : {};
  await send("PUT", pagePath(name), base, byId("text").value);
  await open(name);
  await refresh();
});
byId("search").onsubmit = action(async () => {
  const mode = byId("regex").checked ? { regex: true } : { loose: true };
  const hits = await send("GET", "/find", { text: byId("phrase").value, ...mode });
  fill("hits", hits, (hit) => [pageButton(hit.page), ` at ${hit.start}`]);
});
byId("starter").onsubmit = action(async () => {
  const name = byId("new-draft").value;
  await send("PUT", `/drafts/${encodeURIComponent(name)}`);
  await switchState(name);
});
byId("publish").onclick = action(async () => {
  await send("PUT", `${draftPath()}/published`);
  await switchState();
});
byId("discard").onclick = action(async () => {
  if (!confirm("Erase this draft for good?")) return;
  await send("DELETE", draftPath());
  await switchState();
});
byId("date").onchange = byId("draft").onchange = action(() => switchState());
action(() => refresh())();
