/**
 * What runs in the browser. The server makes all the markup, and this only fetches it again: every two seconds, and when
 * the search or the order changes. It is text, since a bundler or a coverage tool would rewrite a function's source.
 */
export const SCRIPT = `
const main = document.querySelector('main');
const search = document.querySelector('#search');
const pause = document.querySelector('#pause');
const state = document.querySelector('#state');
let latest = 0;
let isPaused = false;
let isPressing = false;

function say(kind, text) {
  state.className = kind;
  if (state.textContent !== text) state.textContent = text;
}

// The new markup takes over the focus, and how far each table was scrolled.
function show(markup) {
  const focused = document.activeElement?.getAttribute('data-key');
  const scrolled = new Map([...main.querySelectorAll('.scrolls')].map((box) => [box.dataset.key, [box.scrollLeft, box.scrollTop]]));
  main.innerHTML = markup;
  for (const element of main.querySelectorAll('[data-key]')) {
    const key = element.getAttribute('data-key');
    if (scrolled.has(key)) element.scrollTo(...scrolled.get(key));
    if (key === focused) element.focus({ preventScroll: true });
  }
}

async function refresh(isAsked) {
  const own = ++latest;
  try {
    const headers = { accept: 'text/html', 'proxyweave-part': 'main' };
    const response = await fetch(location.origin + location.pathname + location.search, { headers, signal: AbortSignal.timeout(10000) });
    const markup = await response.text();
    if (own !== latest) return;
    // After a session has ended, the answer may be another page, such as one to sign in.
    if (!response.headers.has('proxyweave-part')) return say('lost', 'Refused (' + response.status + ')');
    say(isPaused ? '' : 'live', isPaused ? 'Paused' : 'Live');
    const isBusy = isPressing || (!getSelection().isCollapsed && main.contains(getSelection().anchorNode));
    if (isAsked || !(isPaused || isBusy)) show(markup);
  } catch {
    if (own === latest) say('lost', 'No answer');
  }
}

function go(address) {
  history.replaceState(null, '', address);
  refresh(true);
}

function find() {
  const query = new URLSearchParams(location.search);
  if (search.value === '') query.delete('search');
  else query.set('search', search.value);
  go('?' + query);
}

search.addEventListener('input', find);
pause.addEventListener('click', () => {
  isPaused = !isPaused;
  pause.textContent = isPaused ? 'Resume' : 'Pause';
  if (isPaused) say('', 'Paused');
  else refresh(true);
});
main.addEventListener('click', (event) => {
  const link = event.target.closest('[data-sort]');
  if (link === null) return;
  event.preventDefault();
  go(link.getAttribute('href'));
});
addEventListener('pointerdown', () => (isPressing = true));
for (const type of ['pointerup', 'pointercancel', 'contextmenu', 'blur']) addEventListener(type, () => (isPressing = false));
addEventListener('keydown', (event) => {
  const isSearching = event.target === search;
  if (event.key === '/' && !isSearching) {
    event.preventDefault();
    search.select();
  } else if (event.key === 'Enter' && isSearching) {
    event.preventDefault();
    main.querySelector('tbody a')?.focus();
  }
});

(async () => {
  for (;;) {
    await new Promise((resolve) => setTimeout(resolve, 2000));
    if (!isPaused && !document.hidden) await refresh(false);
  }
})();
`;
