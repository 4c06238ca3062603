import { generateKeyPairSync, sign, X509Certificate } from 'node:crypto';

/** One DER element, of under 64 KiB. */
function der(tag: number, ...parts: (Buffer | string)[]) {
  const body = Buffer.concat(parts.map((part) => Buffer.from(part)));
  const { length } = body;
  const size = length < 128 ? [length] : length < 256 ? [0x81, length] : [0x82, length >> 8, length & 255];
  return Buffer.concat([Buffer.from([tag, ...size]), body]);
}

const hex = (text: string) => Buffer.from(text, 'hex');
const sequence = (...parts: Buffer[]) => der(0x30, ...parts);
const ECDSA_WITH_SHA256 = sequence(der(0x06, hex('2a8648ce3d040302')));
const COMMON_NAME = der(0x06, hex('550403'));
const SUBJECT_ALT_NAME = der(0x06, hex('551d11'));

/** A new key and its certificate for 127.0.0.1 (RFC 5280), so that the tests need no openssl and keep no key. */
export function selfSigned(commonName: string) {
  const { privateKey, publicKey } = generateKeyPairSync('ec', { namedCurve: 'prime256v1' });
  const name = sequence(der(0x31, sequence(COMMON_NAME, der(0x0c, commonName))));
  const version3 = der(0xa0, der(0x02, hex('02')));
  const serial = der(0x02, hex('01'));
  const validity = sequence(der(0x17, '200101000000Z'), der(0x18, '99991231235959Z'));
  const loopback = sequence(SUBJECT_ALT_NAME, der(0x04, sequence(der(0x87, hex('7f000001')))));
  const keyInfo = publicKey.export({ type: 'spki', format: 'der' });
  const extensions = der(0xa3, sequence(loopback));
  const signed = sequence(version3, serial, ECDSA_WITH_SHA256, name, validity, name, keyInfo, extensions);
  const signature = der(0x03, hex('00'), sign('sha256', signed, privateKey));
  return {
    key: privateKey.export({ type: 'pkcs8', format: 'pem' }),
    cert: new X509Certificate(sequence(signed, ECDSA_WITH_SHA256, signature)).toString(),
  };
}
