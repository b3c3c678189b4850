import { generateKeyPairSync, sign } from 'node:crypto';

/** A DER value: its tag, its length and its content. */
function der(tag, ...parts) {
  const body = Buffer.concat(parts.map((part) => Buffer.from(part)));
  const { length } = body;
  const size =
    length < 128 ? [length] : length < 256 ? [0x81, length] : [0x82, length >> 8, length & 255];
  return Buffer.concat([Buffer.from([tag, ...size]), body]);
}

const sequence = (...parts) => der(0x30, ...parts);
const oid = (hex) => der(0x06, Buffer.from(hex, 'hex'));
const commonName = (text) => sequence(der(0x31, sequence(oid('550403'), der(0x0c, text))));
const extension = (id, value) => sequence(oid(id), der(0x04, value));

const ECDSA_SHA256 = sequence(oid('2a8648ce3d040302'));
const ALWAYS = sequence(der(0x17, '200101000000Z'), der(0x18, '99991231235959Z'));
const IS_AUTHORITY = extension('551d13', sequence(der(0x01, [0xff])));
const IS_LOCALHOST = extension('551d11', sequence(der(0x82, 'localhost')));

function issue(serial, subject, issuer, purpose) {
  const body = sequence(
    der(0xa0, der(0x02, [2])),
    der(0x02, [serial]),
    ECDSA_SHA256,
    commonName(issuer.name),
    ALWAYS,
    commonName(subject.name),
    subject.publicKey.export({ type: 'spki', format: 'der' }),
    der(0xa3, sequence(purpose)),
  );
  const signed = sequence(
    body,
    ECDSA_SHA256,
    der(0x03, [0], sign('sha256', body, issuer.privateKey)),
  );
  const lines = signed.toString('base64').match(/.{1,64}/g);
  return ['-----BEGIN CERTIFICATE-----', ...lines, '-----END CERTIFICATE-----', ''].join('\n');
}

/** A new authority, and its certificate for the name `localhost` and no address, all as PEM. */
export function makeCertificates() {
  const party = (name) => ({ name, ...generateKeyPairSync('ec', { namedCurve: 'P-256' }) });
  const [authority, server] = [party('Test authority'), party('localhost')];
  return {
    ca: issue(1, authority, authority, IS_AUTHORITY),
    cert: issue(2, server, authority, IS_LOCALHOST),
    key: server.privateKey.export({ type: 'pkcs8', format: 'pem' }),
  };
}
