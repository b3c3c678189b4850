import { startPolling } from './feed.js';
import { h, render } from './preact.js';
import { onRouteChange } from './route.js';
import { onChange } from './state.js';
import { applyTheme } from './theme.js';
import { App } from './views/app.js';

const draw = () => render(h(App), document.getElementById('app'));

applyTheme();
onChange(draw);
startPolling();
onRouteChange((isNewPage) => {
  if (!isNewPage) return;
  // The link that had the focus is gone, and a screen reader should start at the new page.
  document.querySelector('main').focus({ preventScroll: true });
  window.scrollTo(0, 0);
});
draw();
