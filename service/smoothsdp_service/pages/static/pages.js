"use strict";

const REFRESH_MILLISECONDS = 1000;
const problem = document.getElementById("problem");

// The answer of the API; or null, once its refusal is shown.
async function call(method, path, { body, headers } = {}) {
  problem.hidden = true;
  try {
    const response = await fetch(path, {
      method,
      body,
      headers: { "X-Requested-With": "smoothsdp", ...headers },
    });
    if (response.ok) return response;
    problem.textContent = (await response.json()).detail;
  } catch {
    problem.textContent = "The service does not answer; try again.";
  }
  problem.hidden = false;
  problem.scrollIntoView({ block: "nearest" });
  return null;
}

// The server draws the page, so updating it is fetching it again.
async function refresh() {
  const live = document.getElementById("live");
  if (!live?.hasAttribute("data-changing")) return;
  try {
    const response = await fetch(location.href, { headers: { Accept: "text/html" } });
    if ([401, 404].includes(response.status)) return location.reload();
    const page = new DOMParser().parseFromString(await response.text(), "text/html");
    const latest = page.getElementById("live");
    // A button that is replaced while it is pressed would lose the click.
    if (latest && !live.querySelector("button:active")) live.replaceWith(latest);
  } catch {
    // The service may be restarting.
  }
  setTimeout(refresh, REFRESH_MILLISECONDS);
}
setTimeout(refresh, REFRESH_MILLISECONDS / 4);

document.addEventListener("click", async ({ target }) => {
  if (!target.dataset?.call) return;
  target.disabled = true;
  if (await call(...target.dataset.call.split(" "))) location.reload();
  target.disabled = false;
});

document.getElementById("sign-in")?.addEventListener("submit", async (event) => {
  event.preventDefault();
  const headers = { Authorization: `Bearer ${document.getElementById("key").value}` };
  if (await call("POST", "/session", { headers })) location.reload();
});

const upload = document.getElementById("upload");
if (upload) {
  const showKind = () => {
    for (const fields of upload.querySelectorAll("fieldset")) {
      fields.hidden = fields.disabled = fields.dataset.kind !== upload.elements.kind.value;
    }
  };
  upload.elements.kind.addEventListener("change", showKind);
  addEventListener("pageshow", showKind);
  upload.addEventListener("submit", async (event) => {
    event.preventDefault();
    const button = upload.querySelector("button");
    button.disabled = true;
    const response = await call("POST", "/solve", { body: new FormData(upload) });
    button.disabled = false;
    if (response) location.assign((await response.json()).links.report);
  });
}
