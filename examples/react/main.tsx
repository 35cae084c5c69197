// Two components on one subscription to the votes of examples/express.
import { type ReactNode, StrictMode } from 'react';
import { createRoot } from 'react-dom/client';
import { useChannel } from 'sdsp/react';
import { websocket } from 'sdsp/websocket';

type Votes = { name: string; count: number }[];

// Made once, outside any component. Nothing connects until one of them mounts.
const votes = { transport: websocket('/sdsp'), channel: 'votes' };

function Total(): ReactNode {
  const { value, status } = useChannel(votes, (all: Votes) => all.reduce((sum, { count }) => sum + count, 0));
  return <p role="status">{status === 'live' ? `${value} in all` : status}</p>;
}

function Options(): ReactNode {
  const { value = [] } = useChannel<Votes>(votes);
  return value.map(({ name, count }) => (
    <button key={name} type="button" onClick={() => fetch(`/votes/${encodeURIComponent(name)}`, { method: 'POST' })}>
      {name}: {count}
    </button>
  ));
}

createRoot(document.getElementById('root') as HTMLElement).render(
  <StrictMode>
    <Total />
    <Options />
  </StrictMode>,
);
