import { once } from 'node:events';
import { type AddressInfo, connect, createServer } from 'node:net';
import { HOST } from '../../demo/redis-server';

/** A local proxy that holds each reply of a server back for a millisecond. */
export class SlowLink {
  /**
   * The longest chain of requests of which each was sent after the reply to the one before had come. Requests that
   * are in flight together count once.
   */
  roundTrips = 0;

  /** Starts the proxy for the rest of the process, and gives its port. */
  async listen(serverPort: number): Promise<number> {
    const proxy = createServer({ noDelay: true }, (client) => {
      const server = connect({ host: HOST, port: serverPort, noDelay: true });
      let latest = 0;
      client.on('data', (request) => {
        latest = this.roundTrips + 1;
        server.write(request);
      });
      server.on('data', (reply) => {
        const trip = latest;
        setTimeout(() => {
          this.roundTrips = Math.max(this.roundTrips, trip);
          client.write(reply);
        }, 1);
      });
      client.on('error', () => server.destroy()).on('close', () => server.destroy());
      server.on('error', () => client.destroy()).on('close', () => client.destroy());
    });
    await once(proxy.listen(0, HOST), 'listening');
    return (proxy.address() as AddressInfo).port;
  }
}
