// The HTTP API, and what every page needs to know from it.

export class ApiError extends Error {
  constructor(status, message) {
    super(message.replace(/^[a-z](?=[a-z]* )/, (letter) => letter.toUpperCase())); // not a file's name
    this.status = status;
  }
}

export const session = { community: null, me: null, latest: null };

export function withQuery(path, query = {}) {
  const given = Object.entries(query).filter(([, value]) => value != null && value !== "");
  return given.length ? `${path}?${new URLSearchParams(given)}` : path;
}

// Relative, so that the dashboard works under any prefix of a proxy.
export const apiUrl = (path, query) => withQuery(`api/v1${path}`, query);

export async function send(method, path, body, query) {
  const isJson = body !== undefined && !(body instanceof FormData);
  const response = await fetch(apiUrl(path, query), {
    method,
    headers: isJson ? { "Content-Type": "application/json" } : {},
    body: isJson ? JSON.stringify(body) : body,
  }).catch(() => {
    throw new ApiError(0, "the server does not answer");
  });
  const answer = await response.json().catch(() => null);
  if (response.ok) return answer;
  const reason = answer?.error?.message ?? `the server answered with status ${response.status}`;
  throw new ApiError(response.status, reason);
}

export const get = (path, query) => send("GET", path, undefined, query);

export async function loadSession() {
  const [community, me, latest] = await Promise.all(
    ["/community", "/me", "/latest"].map((p) => get(p)),
  );
  Object.assign(session, { community, me, latest });
}
