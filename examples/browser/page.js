// No bundler: the script tag before this one defines `sdsp`.
const { persistence, websocket } = sdsp;

// After a reload the saved votes show at once, and only what changed since is fetched.
const subscriber = await persistence().open({ transport: websocket('/sdsp'), channel: 'votes' });

subscriber.on('status', (status) => {
  document.querySelector('#status').textContent = status;
});

subscriber.subscribe((votes = []) => {
  const buttons = votes.map(({ name, count }) => {
    const button = document.createElement('button');
    button.textContent = `${name}: ${count}`;
    button.onclick = () => fetch(`/votes/${encodeURIComponent(name)}`, { method: 'POST' });
    return button;
  });
  document.querySelector('#options').replaceChildren(...buttons);
});
