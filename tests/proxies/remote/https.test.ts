import { Agent as HttpAgent, type IncomingMessage } from 'node:http';
import { Agent } from 'node:https';
import type { TLSSocket } from 'node:tls';
import { currentPrincipal } from 'proxyweave';
import { Exposed, remote, serve } from 'proxyweave/remote';
import { selfSigned } from './certificate';
import { listen, rejection } from './support';

const { key, cert } = selfSigned('clerk');

class Mirror {
  @Exposed echo(value: unknown) {
    return value;
  }
  @Exposed who() {
    return currentPrincipal()?.id;
  }
}

test("calls go over HTTPS, on the agent's own connection", async () => {
  const sockets = new Set<unknown>();
  const authenticate = (request: IncomingMessage) => void sockets.add(request.socket);
  const url = await listen(serve(new Mirror(), { authenticate }), { key, cert });
  const api = remote<Mirror>(url, { agent: new Agent({ ca: cert, keepAlive: true, maxSockets: 1 }) });
  const values = [new Map([[1n, new Date(0)]]), 'é'.repeat(100_000), undefined];
  expect(await Promise.all(values.map((value) => api.echo(value)))).toEqual(values);
  expect([...sockets]).toMatchObject([{ encrypted: true }]);
});

test('a client certificate can name the principal, and a client without one is told', async () => {
  const authenticate = ({ socket }: IncomingMessage) => ({
    id: String((socket as TLSSocket).getPeerCertificate().subject.CN),
  });
  const url = await listen(serve(new Mirror(), { authenticate }), { key, cert, ca: cert, requestCert: true });
  expect(await remote<Mirror>(url, { agent: new Agent({ ca: cert, key, cert }) }).who()).toBe('clerk');
  const error = await rejection(remote<Mirror>(url, { agent: new Agent({ ca: cert }) }).who());
  expect(error).toMatchObject({ code: 'REMOTE_UNREACHABLE', message: expect.stringMatching('client certificate') });
});

test.each([
  ['from an unknown signer', undefined, 'DEPTH_ZERO_SELF_SIGNED_CERT'],
  ['for another name', new Agent({ ca: cert, servername: 'other.test' }), 'ERR_TLS_CERT_ALTNAME_INVALID'],
])('a certificate %s is refused, and nothing is sent', async (_, agent, code) => {
  const handler = jest.fn();
  const error = await rejection(remote<Mirror>(await listen(handler, { key, cert }), { agent }).who());
  expect(error).toMatchObject({ code: 'REMOTE_UNREACHABLE', cause: { code } });
  expect(error.message).toMatch("certificate isn't trusted");
  expect(handler).not.toHaveBeenCalled();
});

test('a URL with the wrong scheme is named as the cause', async () => {
  const [plain, secure] = [await listen(jest.fn()), await listen(jest.fn(), { key, cert })];
  await expect(remote<Mirror>(plain.replace('http', 'https')).who()).rejects.toThrow('port speaks https');
  await expect(remote<Mirror>(secure.replace('https', 'http')).who()).rejects.toThrow("URL's scheme");
});

test('an agent of the wrong kind is refused', async () => {
  const url = await listen(jest.fn(), { key, cert });
  expect(() => remote(url, { agent: { ca: cert } as never })).toThrow('an http.Agent or https.Agent');
  const error = await rejection(remote<Mirror>(url, { agent: new HttpAgent() }).who());
  expect(error).toMatchObject({ code: 'INVALID_ARGUMENT', message: expect.stringMatching('https.Agent') });
});
