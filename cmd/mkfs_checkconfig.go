package cmd

import (
	"errors"
	"strings"

	"github.com/spf13/cobra"

	"mse/pkg/proxy"
)

func newMkfsCheckConfigCommand(app *application) *cobra.Command {
	return &cobra.Command{
		Use:   "check-config",
		Short: "Check the configuration, without touching any device",
		Long: `Reads the configuration, compiles its rules and loads its files. It reports every
error at once, and exits 0 only if there is none. With --json it prints the fields
valid, errors and warnings.`,
		Example:           `  mse mkfs check-config -c mse.toml && systemctl reload mse`,
		Args:              cobra.NoArgs,
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE:              func(*cobra.Command, []string) error { return runCheckConfig(app) },
	}
}

// configReport is the JSON result of check-config. Each error and each warning is one string.
type configReport struct {
	Valid    bool     `json:"valid"`
	Errors   []string `json:"errors"`
	Warnings []string `json:"warnings"`
}

func runCheckConfig(app *application) error {
	report := configReport{Errors: []string{}, Warnings: []string{}}

	config, err := app.loadConfig()
	if _, isUsage := errors.AsType[usageError](err); isUsage {
		return err
	}

	if err == nil {
		report.Warnings = append(report.Warnings, config.Warnings...)
		err = proxy.Check(config)
	}

	if err == nil {
		report.Valid = true
	} else {
		report.Errors = strings.Split(err.Error(), "\n")
	}

	if app.json {
		return errors.Join(err, app.printJSON(report))
	}

	if err == nil {
		app.notef("%s is valid", config.Path)
	}

	return err
}
