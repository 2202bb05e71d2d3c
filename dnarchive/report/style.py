"""The style sheet of the report and its charts."""

STYLE = """
* { box-sizing: border-box; print-color-adjust: exact; -webkit-print-color-adjust: exact }
body { font: 15px/1.45 system-ui, sans-serif; color: #1d2329; background: #fff; max-width: 60rem; margin: 0 auto;
  padding: 1rem; overflow-wrap: anywhere; font-variant-numeric: tabular-nums }
h1 { font-size: 1.9rem; line-height: 1.2; margin: 0 }
h2 { font-size: 1.2rem; margin: 1.6rem 0 .5rem; border-bottom: 1px solid #d5dae0; break-after: avoid }
h3 { font-size: 1rem; margin: 1rem 0 .3rem; break-after: avoid }
p { margin: .35rem 0 }
header { padding: .8rem 1rem; border-left: 6px solid; border-radius: 4px }
header.good { border-color: #00785a; background: #e9f6f0 }
header.bad { border-color: #b34700; background: #fdeee4 }
.margin { margin-top: .9rem; break-inside: avoid }
.margin b { font-size: 1.25rem }
small, figcaption, .legend, .aside { font-size: .85rem; color: #4d5761 }
small { display: block }
table { width: 100%; border-collapse: collapse }
th, td { text-align: left; vertical-align: top; padding: .2rem .9rem .2rem 0; border-bottom: 1px solid #e8ebee }
th { font-size: .85rem; color: #4d5761 }
tr, figure, .block { break-inside: avoid }
tr > :last-child { padding-right: 0 }
.facts td:first-child { font-weight: bold; white-space: nowrap; width: 1% }
.samples td:not(:first-child), .inputs td:nth-child(2) { white-space: nowrap }
.inputs td:last-child { width: 55% }
.inputs tr > :nth-child(2) { text-align: right }
code { font-size: .8rem }
header.warn { border-color: #b37a00; background: #fdf5e1 }
.files tr > :not(:first-child), .reads tr > :not(:first-child) { white-space: nowrap; width: 1% }
.files tr > :nth-child(2), .reads tr > :not(:first-child) { text-align: right }
bdi { white-space: pre-wrap }
strong { color: #b34700 }
.check_sooner, .copy_now { font-weight: bold; color: #b34700 }
summary { cursor: pointer; margin: .4rem 0 }
.panels { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(100%, 22rem), 1fr)); gap: 0 2rem }
.panels > div { break-inside: avoid }
figure { margin: .4rem 0 }
svg { display: block; overflow: visible }
svg text { font-size: 12px; fill: #4d5761 }
.plot { padding: .7rem .8rem 0 2.9rem }
.legend { list-style: none; display: flex; flex-wrap: wrap; gap: 0 1rem; margin: .1rem 0; padding: 0 }
i { display: inline-block; width: .75em; height: .75em; margin-right: .4em; background: var(--colour) }
rect, path { fill: var(--colour) }
polyline { fill: none; stroke: var(--colour); stroke-width: 1.5; stroke-linejoin: round }
polyline, path { vector-effect: non-scaling-stroke }
.grid { stroke: #e1e5e9 }
.limit { stroke: #1d2329; stroke-width: 2 }
.track { --colour: #d9dee3 }
.blue { --colour: #0072b2 }
.red { --colour: #d55e00 }
.green { --colour: #009e73 }
.amber { --colour: #e69f00 }
.grey { --colour: #8c96a0 }
footer { margin-top: 2rem }
@media (max-width: 36rem) { .samples { font-size: .8rem } .samples td:not(:first-child) { white-space: normal } }
@media print { body { font-size: 10pt; padding: 0 } }
"""
