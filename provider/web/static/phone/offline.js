// A service worker that lets the page be reloaded where there is no signal.
// The server's copy always comes first. Tiles and a person's own data are never kept.

const CACHE = "hubbub-page";
const PATIENCE_MS = 8000;

function isOurs(url) {
  const { origin, pathname } = new URL(url);
  return origin === location.origin && /^\/($|config\.json$|static\/)/.test(pathname);
}

async function fetchOrRecall(request) {
  const cache = await caches.open(CACHE);
  const { pathname } = new URL(request.url);
  const kept = await cache.match(pathname, { ignoreVary: true });
  try {
    const response = await fetch(pathname, kept && { signal: AbortSignal.timeout(PATIENCE_MS) });
    if (!response.ok) return kept ?? response;
    cache.put(pathname, response.clone()).catch(() => {});
    return response;
  } catch {
    return kept ?? Response.error();
  }
}

addEventListener("install", () => skipWaiting());
addEventListener("activate", (event) => event.waitUntil(clients.claim()));
addEventListener("fetch", (event) => {
  if (event.request.method === "GET" && isOurs(event.request.url)) {
    event.respondWith(fetchOrRecall(event.request));
  }
});
// The page names what it loaded before this worker existed.
addEventListener("message", (event) => {
  const urls = event.data.filter(isOurs);
  event.waitUntil(Promise.all(urls.map((url) => fetchOrRecall(new Request(url)))));
});
