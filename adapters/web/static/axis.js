// The time axis. Positions are seconds since 1970 and only labels are local, so an hour that the
// site's clock repeats or skips is still drawn once, at its true width.
"use strict";

const HOUR_S = 3600;
const DAY_S = 24 * HOUR_S;
const TICK_SPACINGS_S = [1, 5, 15, 60, 300, 900, 1800]
  .concat([1, 2, 3, 6, 12].map((hours) => hours * HOUR_S))
  .concat([1, 2, 7, 14, 28, 91].map((days) => days * DAY_S));

class TimeAxis {
  constructor(axis) {
    Object.assign(this, axis);
    this.whole = [this.at(0), this.at(this.steps)];
  }

  at(step) {
    return this.start_s + step * this.step_s;
  }

  stepOf(time) {
    return Math.min(Math.max(Math.floor((time - this.start_s) / this.step_s), 0), this.steps - 1);
  }

  local(time) {
    return time + this.offsets_s[time >= this.whole[1] ? this.steps : this.stepOf(time)];
  }

  clock(time, withSeconds = this.step_s % 60 !== 0) {
    const text = new Date(1000 * this.local(time)).toISOString().slice(11, withSeconds ? 19 : 16);
    return this.dated ? text : String(Math.floor(time / HOUR_S)).padStart(2, "0") + text.slice(2);
  }

  day(time) {
    const [weekday, day, month] = new Date(1000 * this.local(time)).toUTCString().split(/,? /);
    return this.steps * this.step_s > 7 * DAY_S ? `${+day} ${month}` : `${weekday} ${+day}`;
  }

  interval(step) {
    const day = this.dated ? `${this.day(this.at(step))}, ` : "";
    return `${day}${this.clock(this.at(step))}–${this.clock(this.at(step + 1))}`;
  }

  // At most so many ticks within a range, at round times of the site's clock.
  ticks([from, to], most) {
    const spacing = TICK_SPACINGS_S.find((s) => (to - from) / s <= most) ?? TICK_SPACINGS_S.at(-1);
    const stride = Math.min(spacing, 900); // Every zone's offset is whole quarter hours.
    const tickvals = [];
    for (let time = Math.ceil(from / stride) * stride; time <= to; time += stride) {
      if (this.local(time) % spacing === 0) tickvals.push(time);
    }
    const ticktext = tickvals.map((time) => this.dated && this.local(time) % DAY_S === 0
      ? `<b>${this.day(time)}</b>` : this.clock(time, spacing < 60));
    return { tickvals, ticktext };
  }
}
