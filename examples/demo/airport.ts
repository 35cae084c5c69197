// A simulated airport. Its airlines and flights are made up.

export interface Flight {
  flight: string;
  airline: string;
  from: string;
  airport: string;
  aircraft: string;
  scheduled: string;
  expected: string;
  status: 'en route' | 'delayed' | 'approach' | 'landed';
  gate: string;
  routeKm: number;
  remainingKm: number;
  altitudeFt: number;
  speedKt: number;
}

export interface Board {
  clock: string;
  flights: Flight[];
}

interface Plan {
  flight: Flight;
  /** In seconds since midnight. */
  scheduled: number;
  lands: number;
}

const FLIGHTS = 100;
const STEP_SECONDS = 5;
const AIRLINES = Object.entries({
  NW: 'Northwind',
  KE: 'Kestrel Air',
  BL: 'Blue Lark',
  TD: 'Tradewind',
  HA: 'Halcyon',
});
const AIRCRAFT = ['A220-300', 'A320neo', 'A350-900', 'B737-800', 'B787-9', 'E195-E2'];
const ORIGINS = `Lisbon LIS 1850,Oslo OSL 960,Athens ATH 2180,Reykjavík KEF 2040,Montréal YUL 5500,Nairobi NBO 6680,
Kraków KRK 1070,Singapore SIN 10510,Zürich ZRH 600,Dublin DUB 750,Tokyo HND 9320,Helsinki HEL 1520,Madrid MAD 1460,
Istanbul IST 2190,São Paulo GRU 9780,Vienna VIE 960,Marrakesh RAK 2510,Boston BOS 5550,Naples NAP 1460,Delhi DEL 6370,
Tallinn TLL 1470,Seoul ICN 8560,Porto OPO 1600,Edinburgh EDI 670`
  .split(/,\s*/)
  .map((entry) => /^(.+) (\w+) (\d+)$/.exec(entry) as RegExpExecArray);

const between = (low: number, high: number): number => low + Math.floor(Math.random() * (high - low + 1));
const pick = <T>(list: T[]): T => list[between(0, list.length - 1)];
const clock = (seconds: number): string => new Date(seconds * 1000).toISOString().slice(11, 19);
const gate = (): string => pick(['A', 'B', 'C', 'D']) + between(1, 28);

export class Airport {
  #now = 14 * 3600 + 20 * 60;
  #planned = 0;
  #lastSlot = this.#now - 240;
  #plans: Plan[] = [];

  /** Lets a few seconds pass, and returns the arrivals board. */
  step(): Board {
    this.#now += STEP_SECONDS;
    this.#plans = this.#plans.filter(({ lands }) => lands > this.#now - 240);
    while (this.#plans.length < FLIGHTS) this.#plans.push(this.#plan());
    this.#plans.sort((a, b) => a.lands - b.lands);
    for (const [place, plan] of this.#plans.entries()) {
      if (plan.flight.status === 'landed') continue;
      const held = Math.random() < 0.0005 && plan.lands > this.#now + 600;
      if (held) plan.lands += between(2, 6) * 60;
      if (Math.random() < 0.0005) plan.flight.gate = gate();
      // The nearer an aircraft is, the more often it reports.
      if (held || plan.lands <= this.#now || Math.random() < (place < 16 ? 0.15 : 0.015)) this.#report(plan);
    }
    return { clock: clock(this.#now), flights: this.#plans.map(({ flight }) => flight) };
  }

  #plan(): Plan {
    this.#lastSlot += between(1, 3) * 60;
    const scheduled = this.#lastSlot;
    const [code, airline] = pick(AIRLINES);
    const [, from, airport, km] = ORIGINS[this.#planned % ORIGINS.length];
    const flight = {
      flight: `${code} ${100 + ((++this.#planned * 367) % 900)}`,
      airline,
      from,
      airport,
      aircraft: pick(AIRCRAFT),
      scheduled: clock(scheduled).slice(0, 5),
      gate: gate(),
      routeKm: Number(km),
    } as Flight;
    const plan = { flight, scheduled, lands: scheduled + (this.#planned % 7 === 0 ? between(5, 9) * 60 : 0) };
    this.#report(plan);
    return plan;
  }

  #report({ flight, scheduled, lands }: Plan): void {
    const minutes = Math.max(lands - this.#now, 0) / 60;
    const speedKt = Math.min(135 + minutes * 13, 460);
    flight.expected = clock(lands).slice(0, 5);
    flight.remainingKm = Math.min(Math.round((minutes * (135 + speedKt) * 1.852) / 120), flight.routeKm);
    flight.altitudeFt = Math.min(Math.round(minutes * 46) * 25, 37_000);
    flight.speedKt = minutes && Math.round(speedKt) + between(-3, 3);
    if (!minutes) flight.status = 'landed';
    else if (lands - scheduled >= 300) flight.status = 'delayed';
    else flight.status = minutes < 8 ? 'approach' : 'en route';
  }
}

/** JSON with a flight on each line, since diffe works on lines. */
export function toText({ clock, flights }: Board): string {
  return `{"clock":"${clock}","flights":[\n${flights.map((flight) => JSON.stringify(flight)).join(',\n')}\n]}\n`;
}
