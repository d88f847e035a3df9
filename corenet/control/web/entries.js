// What a journal entry means to the page.

const FIRST_GTP_REJECTION = 64; // TS 29.274 8.4
const FIRST_DIAMETER_ERROR = 3000; // RFC 6733 7.1

/** Its caller, or null. An IMEI and an IMEISV of one device share 14 digits, and so share a key. */
export function callerOf({ imsi, imei }) {
  if (imsi) return { key: `imsi-${imsi}`, kind: "IMSI", identity: imsi, filter: { imsi } };
  if (imei) return { key: `imei-${imei.slice(0, 14)}`, kind: "IMEI", identity: imei, filter: { imei } };
  return null;
}

/** As the journal's filter does it. */
export const concerns = (entry, { filter }) =>
  filter.imsi ? entry.imsi === filter.imsi : entry.imei?.slice(0, 14) === filter.imei.slice(0, 14);

export const isAnswer = (message) =>
  message.code !== null ||
  /Response|Acknowledge|Accept|Reject|Challenge/.test(message.message) ||
  ("command_code" in message.header && !message.header.flags.includes("R"));

export const isRejection = ({ code, message }) =>
  code >= FIRST_DIAMETER_ERROR || (code >= FIRST_GTP_REJECTION && code < 256) || message === "Access-Reject";

/** Connection upkeep that went well. */
export const isRoutine = (entry) =>
  (entry.interface === "base" || entry.message.startsWith("Echo ")) &&
  (entry.kind === "message" ? !isRejection(entry) : ["accept", "release"].includes(entry.outcome));

export const clockTime = ({ time }) => `${new Date(time).toTimeString().slice(0, 8)}.${time.slice(20, 23)}`;

export const counted = (number, one, many = `${one}s`) =>
  `${number.toLocaleString("en")} ${number === 1 ? one : many}`;
