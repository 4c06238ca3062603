import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import { HOST } from '../support/redis';
import type { Address } from './clients.cjs';

/** One client's connection through a link. */
interface Pipe {
  client: Socket;
  subscribes: boolean;
  isSilent: boolean;
}

/** A local proxy in front of a server, which fails as networks do. */
export class Link {
  /** The longest chain of requests of which each was sent after the reply to the one before. */
  roundTrips = 0;
  private readonly pipes = new Set<Pipe>();
  private readonly proxy = createServer({ noDelay: true }, (client) => this.accept(client));
  private loses: RegExp | undefined;
  private swallows: { request: RegExp; done(): void } | undefined;
  private holds: { request: RegExp; ms: number; done(): void } | undefined;

  /** New connections go to whichever port `target` has by then. */
  constructor(
    public target: number,
    private readonly latency = 0,
  ) {}

  async start(): Promise<this> {
    await once(this.proxy.listen(0, HOST), 'listening');
    return this;
  }

  get address(): Address {
    return { kind: 'single', nodes: [{ host: HOST, port: (this.proxy.address() as AddressInfo).port }] };
  }

  /** Closes the connections that haven't subscribed. */
  cutClients(): void {
    for (const pipe of this.pipes) if (!pipe.subscribes) pipe.client.destroy();
  }

  /** Leaves the connections that have subscribed open, and passes nothing more on them. */
  silenceSubscribers(): void {
    for (const pipe of this.pipes) pipe.isSilent ||= pipe.subscribes;
  }

  /** Lets the server run the next request that matches, and closes the connection in place of the reply. */
  loseReplyTo(request: RegExp): void {
    this.loses = request;
  }

  /** Drops the next request that matches, and resolves. Its client then takes each reply for the one before. */
  swallow(request: RegExp): Promise<void> {
    return new Promise((done) => (this.swallows = { request, done }));
  }

  /** Holds up the reply to the next request that matches, and all behind it. It resolves when that begins. */
  holdUp(request: RegExp, ms: number): Promise<void> {
    return new Promise((done) => (this.holds = { request, ms, done }));
  }

  async stop(): Promise<void> {
    for (const { client } of this.pipes) client.destroy();
    await once(this.proxy.close(), 'close');
  }

  private accept(client: Socket): void {
    const server = connect({ host: HOST, port: this.target, noDelay: true });
    const pipe = { client, subscribes: false, isSilent: false };
    let isDoomed = false;
    let latest = 0;
    this.pipes.add(pipe);
    client.on('data', (request) => {
      const text = request.toString('latin1');
      pipe.subscribes ||= /\r\nsubscribe\r\n/i.test(text);
      if (this.swallows?.request.test(text)) {
        this.swallows.done();
        this.swallows = undefined;
        return;
      }
      if (this.holds?.request.test(text)) {
        server.pause();
        setTimeout(() => server.resume(), this.holds.ms);
        this.holds.done();
        this.holds = undefined;
      }
      if (this.loses?.test(text)) [isDoomed, this.loses] = [true, undefined];
      latest = this.roundTrips + 1;
      if (!pipe.isSilent) server.write(request);
    });
    server.on('data', (reply) => {
      if (isDoomed) return void client.destroy();
      const trip = latest;
      const pass = () => {
        this.roundTrips = Math.max(this.roundTrips, trip);
        if (!pipe.isSilent) client.write(reply);
      };
      if (this.latency === 0) pass();
      else setTimeout(pass, this.latency);
    });
    client.on('error', () => {}).on('close', () => (this.pipes.delete(pipe), server.destroy()));
    server.on('error', () => {}).on('close', () => client.destroy());
  }
}
