"""The trace of the base model's sigma, for each model and chain of a study's first replication.

sbart-dist run experiment=sigma_trace
python experiments/sigma_trace.py outputs/sigma_trace --figures DIR
"""

import numpy as np
from common import colour, new_figure, print_table, save, study_and_figures


def main() -> None:
    study, figures = study_and_figures(__doc__)
    figure, [panels] = new_figure(1, len(study.settings), (9, 3.2), sharey=True)
    table = []
    for axes, setting in zip(panels, study.settings, strict=True):
        sigma, scores = setting.draws.sigma[0].to_numpy(), setting.scores[0]  # (chains, draws)
        iterations = setting.value("mcmc.warmup") + setting.value("mcmc.thin") * np.arange(
            1, sigma.shape[1] + 1
        )
        for chain, trace in enumerate(sigma):
            axes.plot(iterations, trace, color=colour(chain), linewidth=0.8, label=f"chain {chain}")
        axes.set(title=f"model={setting.value('model')}", xlabel="iteration")
        tenths = np.array_split(sigma, 10, axis=1)
        table.append(
            {
                "model": setting.value("model"),
                "sigma, first tenth": ", ".join(f"{value:.2f}" for value in tenths[0].mean(axis=1)),
                "sigma, last tenth": ", ".join(f"{value:.2f}" for value in tenths[-1].mean(axis=1)),
                "TV": f"{scores['tv']:.3f}",
                "median R-hat": f"{scores['rhat_median']:.3f}",
                "effective draws": f"{scores['ess_median']:.0f}",
            }
        )
    panels[0].set(ylabel=r"$\sigma$, in standard deviations of $y$", ylim=(0, None))
    panels[-1].legend(frameon=False)
    print_table("Each chain's mean sigma, and the diagnostics of the density:", table)
    save(figure, figures, "sigma_trace")


if __name__ == "__main__":
    main()
