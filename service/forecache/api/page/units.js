// Numbers as people read them. One that is not known is a dash.

const LOCALE = "en";
const BYTE_UNITS = ["B", "kB", "MB", "GB", "TB", "PB", "EB", "ZB"];

const orDash = (format) => (value) => (Number.isFinite(value) ? format(value) : "–");
const formatter = (options) => orDash(new Intl.NumberFormat(LOCALE, options).format);

const short = formatter({ maximumSignificantDigits: 3 });
const whole = formatter({ maximumFractionDigits: 0, signDisplay: "negative" });
const compact = formatter({ notation: "compact", compactDisplay: "long", maximumSignificantDigits: 3 });
const tiny = formatter({ notation: "scientific", maximumSignificantDigits: 2 });

export const percent = formatter({ style: "percent", minimumFractionDigits: 1, maximumFractionDigits: 1 });
export const wholePercent = formatter({ style: "percent" });

export function number(value) {
  const size = Math.abs(value);
  if (size >= 1e6) return compact(value);
  if (size >= 100) return whole(value);
  return size && size < 1e-4 ? tiny(value) : short(value);
}

export const counted = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;

export const bytes = orDash((value) => {
  const rounded = Number(value.toPrecision(3));
  const power = Math.min(Math.floor(Math.log10(Math.max(Math.abs(rounded), 1)) / 3), BYTE_UNITS.length - 1);
  return `${short(rounded / 1000 ** power)}\u00a0${BYTE_UNITS[power]}`;
});

/** A difference between two ratios, without its sign. */
export const points = (difference) => `${Math.abs(100 * difference).toFixed(1)} points`;

export const duration = orDash((seconds) => {
  if (seconds < 90) return counted(Math.round(seconds), "second");
  if (seconds < 90 * 60) return counted(Math.round(seconds / 60), "minute");
  return seconds < 48 * 3600
    ? counted(Math.round(seconds / 3600), "hour")
    : counted(Math.round(seconds / 86400), "day");
});

export const clock = (seconds) => new Date(1000 * seconds).toLocaleTimeString([], { hourCycle: "h23" });

/** Sizes are in a unit of the operator's choice. They are known to be bytes if a capacity or an agent says so. */
export function unitsOf(config, stats) {
  const inBytes =
    Object.values(config.caches).some((cache) => typeof cache.capacity === "string") ||
    Object.keys(stats.edges).length > 0;
  const size = inBytes ? bytes : number;
  return { inBytes, size, room: config.unit === "objects" ? (count) => counted(count, "object") : size };
}
