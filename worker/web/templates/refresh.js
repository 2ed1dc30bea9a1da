// Renews the list and leaves the rest of the page alone, so that nothing typed is lost.
async function renew() {
  const stale = document.getElementById("stale");
  try {
    const answer = await fetch(location.origin + location.pathname + location.search, {
      headers: {Accept: "text/html"},
      signal: AbortSignal.timeout(20000),
    });
    if (!answer.ok) throw new Error(`status ${answer.status}`);
    const page = new DOMParser().parseFromString(await answer.text(), "text/html");
    document.querySelector("main").replaceChildren(...page.querySelector("main").childNodes);
    stale.hidden = true;
  } catch (error) {
    stale.querySelector("code").textContent = error.message;
    stale.hidden = false;
  }
  setTimeout(renew, 30000);
}
setTimeout(renew, 30000);
