import type { IncomingMessage } from 'node:http';
import { invalidArgument } from '../../base/errors';
import { clip, oneLine, show } from '../../base/text';
import { type HttpFacts, RemoteError } from './errors';

// The codes of OpenSSL's checks on a chain, and of Node's on the host name.
const BAD_CERTIFICATE = /CERT|^UNABLE_TO_VERIFY|^INVALID_(CA|PURPOSE)$/;

/** How far a request had come when its connection failed. */
export type Progress = 'connecting' | 'sent' | 'sent on a reused socket' | 'answering';

function adviceOnConnection(code: string, progress: Progress): string {
  if (code === 'ENOTFOUND' || code === 'EAI_AGAIN') return "The host's name wasn't found. Check the URL and the DNS.";
  if (code.startsWith('ERR_SSL_') && code.includes('CERTIFICATE')) {
    return 'The server wants a client certificate that it trusts. Pass an `agent` with `cert` and `key`.';
  }
  if (BAD_CERTIFICATE.test(code)) {
    return "The server's certificate isn't trusted. Check its dates and names, or pass an `agent` with its `ca`.";
  }
  if (code === 'EPROTO' || code.startsWith('ERR_SSL_')) {
    return 'The TLS handshake failed. Check that the port speaks https, and the TLS options of `agent`.';
  }
  if (code.startsWith('HPE_')) return "The reply isn't valid HTTP, or its headers are too large. Check the port.";
  switch (progress) {
    case 'connecting':
      return 'Check that the server is up.';
    case 'sent':
      return "The server closed it without a reply, so the call may have run. Check the server's log, and the URL's scheme.";
    case 'sent on a reused socket':
      return (
        'The server closed a kept-alive socket as it was reused, and the call may not have run. ' +
        'Retry if that is safe, or pass an `agent` without `keepAlive`.'
      );
    case 'answering':
      return "It closed in the middle of the reply, so the call has probably run. Check the server's log.";
  }
}

/** The error for a request that got no whole reply. */
export function connectionError(cause: unknown, progress: Progress, where: string): Error {
  const { code, message } = Object(cause) as NodeJS.ErrnoException;
  if (code === 'ERR_INVALID_PROTOCOL') {
    return invalidArgument(`${where}: \`agent\` is for another protocol. Use an https.Agent for https, and only then.`);
  }
  const reason = oneLine(clip(String(code ?? message ?? show(cause)), 200));
  const advice = adviceOnConnection(String(code), progress);
  return new RemoteError('REMOTE_UNREACHABLE', `The connection for ${where} failed (${reason}). ${advice}`, { cause });
}

/** `Retry-After` is a number of seconds, or a date that begins with the day's name. */
function retryAfterMs(header = ''): number | undefined {
  if (/^\d{1,9}$/.test(header)) return Number(header) * 1000;
  const time = /^[A-Z]/.test(header) ? Date.parse(header) : NaN;
  return Number.isNaN(time) ? undefined : Math.max(time - Date.now(), 0);
}

/** What the head of a reply adds to an error. */
export function httpFacts({ statusCode, headers }: IncomingMessage): HttpFacts {
  return { httpStatus: statusCode, retryAfterMs: retryAfterMs(headers['retry-after']) };
}

function adviceOnStatus(status: number): string | undefined {
  if (status === 401 || status === 403 || status === 407) {
    return 'The server or a gateway refused the credentials. Check `headers` and `agent`.';
  }
  if (status === 408 || status === 504) return 'The server or a gateway ran out of time. Raise its limit.';
  if (status === 413) return "The request is too large. Send less, or raise the server's or the gateway's limit.";
  if (status === 429) return 'The server or a gateway has had too many requests. Call less often.';
  if (status === 431) return 'The headers are too large. Send less in `headers`.';
  if (status === 502 || status === 503) return 'The service is unavailable. Try later.';
  if (status >= 500) return 'The server or a gateway failed. Check its log.';
  if (status >= 300 && status < 400) return "Redirects aren't followed. Use the final URL.";
  return status >= 200 && status < 300 ? undefined : 'Check the URL.';
}

/** Says what came in place of a JSON-RPC reply, and what to do about it. */
export function describeReply({ statusCode = 0, headers }: IncomingMessage): string {
  const { 'content-type': type = 'no content type', 'content-encoding': encoding = 'identity' } = headers;
  const advice =
    adviceOnStatus(statusCode) ??
    (encoding === 'identity'
      ? 'Check the URL.'
      : `It is compressed with ${show(encoding)}, though the client asked for no compression. Turn that off for this route.`);
  return `HTTP ${statusCode} (${show(type)}), which isn't a JSON-RPC 2.0 reply to this call. ${advice}`;
}
