import { CannotRun, show } from '../core/failure.ts';
import type { Target } from '../core/scene.ts';
import { Adapter } from './adapter.ts';
import { PUBLISHER_STEPS } from './publisher-steps.ts';
import { ClientScene } from './scene.ts';
import { SUBSCRIBER_STEPS } from './subscriber-steps.ts';

export const CLIENT_STEPS = { ...SUBSCRIBER_STEPS, ...PUBLISHER_STEPS };

const BINDINGS = ['websocket', 'sse', 'multipart', 'pipe'];

export interface CommandOptions {
  bindings?: readonly string[];
  capabilities: readonly string[];
  timeoutMs: number;
}

/** Starts one process for each case that runs at a time, and a new one after a failure. */
export async function commandTarget(command: string, options: CommandOptions): Promise<Target<ClientScene>> {
  const idle = [await Adapter.start(command, options.timeoutMs)];
  const { hello } = idle[0];
  const close = async (): Promise<void> => {
    for (const adapter of idle.splice(0)) adapter.kill();
  };
  const offered = BINDINGS.filter((binding) => hello.bindings.includes(binding));
  const chosen = options.bindings ?? hello.bindings;
  if (!chosen.length || chosen.some((binding) => !offered.includes(binding))) {
    await close();
    throw new CannotRun(
      `Cannot test the bindings ${show(chosen)}: of ${BINDINGS.join(', ')}, the command's hello has ${show(offered)}`,
    );
  }
  const capabilities = new Set([...hello.capabilities, ...options.capabilities]);
  return {
    suite: 'client',
    steps: CLIENT_STEPS,
    bindings: new Map(chosen.map((binding) => [binding, { capabilities, variables: {} }])),
    close,
    async enter(stage) {
      let adapter = idle.pop();
      if (!adapter || adapter.ended) adapter = await Adapter.start(command, options.timeoutMs);
      const taken = adapter;
      taken.takeStderr();
      stage.stderr = () => taken.takeStderr();
      let fit = false;
      stage.defer(() => (fit ? idle.push(taken) : taken.kill()));
      return ClientScene.open(stage, taken, () => {
        fit = true;
      });
    },
  };
}
