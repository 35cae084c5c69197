import { type ChildProcessWithoutNullStreams, spawn } from 'node:child_process';
import { createInterface } from 'node:readline';
import { type Message, Mismatch, messageOf, parseObject, show, Unreachable } from '../core/failure.ts';
import { Mailbox } from '../core/mailbox.ts';

const MAX_LINE_BYTES = 64 << 20;
const STDERR_KEPT = 2000;
/** An interpreter or a compiler may take long to start. */
const START_MS = 20_000;
const HAS_GROUPS = process.platform !== 'win32';

/** Each has a process group of its own, which an interrupt at the terminal does not reach. */
const running = new Set<Adapter>();

function killAll(): void {
  for (const adapter of running) adapter.kill();
}

interface Listener {
  push(message: Message): void;
  fail(error: unknown): void;
}

export interface Hello {
  bindings: string[];
  capabilities: string[];
}

/** A running `--command`, which serves one case at a time. */
export class Adapter {
  hello: Hello = { bindings: [], capabilities: [] };
  listener: Listener;
  ended = false;
  #child: ChildProcessWithoutNullStreams;
  #stderr = '';

  private constructor(command: string, listener: Listener) {
    this.listener = listener;
    // A group of its own, so that ending the shell ends what it started.
    const child = spawn(command, { shell: true, detached: HAS_GROUPS });
    this.#child = child;
    if (!running.size) process.on('exit', killAll);
    running.add(this);
    let lineBytes = 0;
    child.stderr.setEncoding('utf8').on('data', (text: string) => {
      this.#stderr = (this.#stderr + text).slice(-STDERR_KEPT);
    });
    child.stdout.on('data', (chunk: Buffer) => {
      lineBytes = chunk.includes('\n') ? 0 : lineBytes + chunk.length;
      if (lineBytes <= MAX_LINE_BYTES) return;
      this.listener.fail(new Mismatch(`a line of at most ${MAX_LINE_BYTES} bytes`, 'a longer one'));
      this.kill();
    });
    createInterface({ input: child.stdout, crlfDelay: Infinity }).on('line', (line) => {
      try {
        // trim also drops a byte-order mark.
        if (line.trim()) this.listener.push(parseObject(line.trim(), 'an event on stdout (logs go to stderr)'));
      } catch (error) {
        this.listener.fail(error);
      }
    });
    const end = (how: string): void => {
      this.ended = true;
      this.kill();
      this.listener.fail(new Mismatch('the command to go on running', how));
    };
    child.stdin.on('error', () => {});
    child.on('error', (error) => end(error.message)).on('close', (code, signal) => end(`exit ${code ?? signal}`));
  }

  static async start(command: string, timeoutMs: number): Promise<Adapter> {
    const greeting = new Mailbox<Message>(timeoutMs);
    const adapter = new Adapter(command, greeting);
    try {
      const line = await greeting.next('a hello event', undefined, START_MS);
      const { event, protocol, bindings, capabilities } = line;
      if (event !== 'hello' || protocol !== 1 || !Array.isArray(bindings) || !Array.isArray(capabilities)) {
        throw new Mismatch('a hello event with protocol 1, bindings and capabilities', show(line));
      }
      adapter.hello = { bindings, capabilities };
      return adapter;
    } catch (error) {
      adapter.kill();
      const stderr =
        adapter
          .takeStderr()
          .map((line) => line.trim())
          .join(' | ') || 'empty';
      throw new Unreachable(`The command ${show(command)} did not start: ${messageOf(error)}; stderr: ${stderr}`);
    }
  }

  order(message: Message): void {
    this.#child.stdin.write(`${JSON.stringify(message)}\n`);
  }

  /** The last lines that it has written since the last call. */
  takeStderr(): string[] {
    const lines = this.#stderr.split(/[\r\n]/).filter((line) => line.trim());
    this.#stderr = '';
    return lines;
  }

  kill(): void {
    if (running.delete(this) && !running.size) process.off('exit', killAll);
    const { pid, stdin, stdout, stderr } = this.#child;
    for (const stream of [stdin, stdout, stderr]) stream.destroy();
    if (this.ended || !pid) return;
    this.ended = true;
    try {
      process.kill(HAS_GROUPS ? -pid : pid, 'SIGKILL');
    } catch {
      // It has ended by itself.
    }
  }
}
