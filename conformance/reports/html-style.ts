export const STYLE = `
:root { color-scheme: light dark; --page: #f6f7f9; --card: #fff; --ink: #1b2028; --soft: #59636f; --line: #dde1e6;
  --passed: #17753a; --failed: #c0262d; --skipped: #687280; --known: #946200; --stale: #c0262d; }
@media (prefers-color-scheme: dark) { :root { --page: #12151a; --card: #1a1f26; --ink: #e4e8ed; --soft: #9aa5b1;
  --line: #303742; --passed: #55c47c; --failed: #ff7b7b; --skipped: #9aa5b1; --known: #e2b04a; --stale: #ff7b7b; } }
* { box-sizing: border-box; }
body { margin: 0 auto; max-width: 70rem; padding: 2rem 1rem; background: var(--page); color: var(--ink);
  font: 15px/1.5 system-ui, sans-serif; overflow-wrap: anywhere; }
h1 { margin: 0; font-size: 2rem; color: var(--tone); }
h2 { margin: 2.2rem 0 .8rem; font-size: 1.2rem; }
h3 { margin: 0; font-size: 1rem; }
p { margin: .2rem 0; }
a { color: inherit; }
code, pre { font: 13px/1.5 ui-monospace, monospace; }
pre { margin: .4rem 0 0; white-space: pre-wrap; }
summary { cursor: pointer; color: var(--soft); }
.soft { color: var(--soft); }
.passed { --tone: var(--passed); } .failed { --tone: var(--failed); } .skipped { --tone: var(--skipped); }
.known { --tone: var(--known); } .stale { --tone: var(--stale); }
.counts { display: flex; flex-wrap: wrap; gap: .2rem 1.8rem; margin: 1rem 0 .6rem; }
.counts b { font-size: 1.4rem; color: var(--tone); }
.bar { display: flex; gap: 2px; height: 8px; border-radius: 4px; overflow: hidden; }
.bar i { min-width: 4px; background: var(--tone); }
.card { margin-bottom: .8rem; padding: 1rem 1.2rem; background: var(--card); border: 1px solid var(--line); border-radius: 8px; }
.card:target { outline: 2px solid var(--tone); }
.tag { color: var(--tone); font-weight: 600; white-space: nowrap; }
dl { display: grid; grid-template-columns: 5.5rem minmax(0, 1fr); gap: .35rem .8rem; margin: .8rem 0; align-items: baseline; }
dt { color: var(--soft); } dd { margin: 0; }
.tag + code { margin-left: .5rem; }
.arrived { color: var(--tone); }
.rerun { user-select: all; }
.area > summary { color: inherit; font-weight: 600; }
.area > summary span { float: right; margin-left: 1rem; font-weight: 400; }
.area { padding: .6rem 1.2rem; margin-bottom: .4rem; }
.scroll { overflow-x: auto; }
table { width: 100%; min-width: 44rem; table-layout: fixed; margin-top: .5rem; border-collapse: collapse; }
th, td { padding: .4rem .5rem; text-align: left; vertical-align: top; border-top: 1px solid var(--line); }
th { color: var(--soft); font-weight: 500; }
th + th { width: 8.6rem; }
td:first-child, th:first-child { padding-left: 0; }
abbr { margin-left: .5rem; white-space: nowrap; cursor: help; }
`;
