site_name: pricechase
site_dir: out/site
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
extra_css:
  - manual.css
validation:
  anchors: warn
  omitted_files: warn
nav:
  - Overview: index.md
  - Tutorial: tutorial.md
  - How to:
      - Analyse a real grid: how-to/real-grid.md
      - Study a zonal market: how-to/zonal-market.md
      - Find how many batteries a market bears: how-to/batteries.md
      - Choose a clearing interval: how-to/clearing-interval.md
      - Find how much delay a market bears: how-to/delay.md
      - Should the imbalance price come faster?: how-to/publish-faster.md
      - See a market and a grid swing together: how-to/unstable-together.md
      - Find who drives a swing: how-to/drivers.md
      - Find the shock that a market cannot shake off: how-to/shock-margin.md
      - Steady an unstable market: how-to/steady.md
      - Write your own pricing rule: how-to/custom-rule.md
      - Sweep one value, or map two: how-to/sweep.md
      - Simulate a trip or noise: how-to/simulate.md
      - Compare two designs: how-to/compare.md
      - Pass results on: how-to/export.md
      - Measure demand's response: how-to/fit.md
      - Run a long study: how-to/long-study.md
  - Models:
      - Spot market: spot.md
      - Market power: market-power.md
      - Kinks and deviations: kinks.md
      - Screening a merger: mergers.md
      - Curves: curves.md
      - Links: links.md
      - Sequences and storage: sequences.md
      - Stability: stability.md
      - Pricing rules: pricing-rules.md
      - Margins and remedies: margins.md
      - Balancing and frequency: balancing.md
      - Speeds: speeds.md
      - Simulation: simulation.md
      - Recovery from a shock: recovery.md
      - Fitting observed prices: fit.md
      - Forward and futures contracts: forward-and-futures.md
      - Two settlements with caps: two-settlement.md
      - Long-term equilibria: long-term.md
  - Reference:
      - Glossary: glossary.md
      - Case format: case-format.md
      - Workbooks and CSV folders: tables.md
      - MATPOWER grids: grids.md
      - PyPSA and pandapower: other-tools.md
      - Exchange curves: exchange-curves.md
      - Commands: commands.md
      - JSON report: json-report.md
      - Python API: api.md
      - Limits and safety: limits.md
      - Performance: performance.md
      - Verification: verification.md
      - Beside the papers: papers.md
      - Troubleshooting: troubleshooting.md
      - Development: development.md
      - Extending pricechase: extending.md
