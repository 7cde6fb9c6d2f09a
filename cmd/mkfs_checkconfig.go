package cmd

import (
	"cmp"
	"errors"
	"regexp"

	"github.com/spf13/cobra"

	"mse/pkg/conf"
)

func newMkfsCheckConfigCommand(app *application) *cobra.Command {
	var overrides conf.Overrides

	command := &cobra.Command{
		Use:   "check-config",
		Short: "Check the configuration, without touching any device",
		Long: `Reads the configuration, compiles its rules or its VCL, and loads its files. It
reports every error at once, and exits 0 only if there is none. It also warns of a
book that is far too small for its stores. With --json it prints the fields valid,
errors and warnings.`,
		Example:           `  mse mkfs check-config -c mse.toml && systemctl reload mse`,
		Args:              cobra.NoArgs,
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE:              func(*cobra.Command, []string) error { return runCheckConfig(app, overrides) },
	}

	command.Flags().StringVar(&overrides.VCL, "vcl", "", "check the VCL program in `FILE` too, as serve --vcl would load it")

	return command
}

// errorLine matches one error of a list, with the indented lines that quote its source.
var errorLine = regexp.MustCompile(`.+(\n    .*)*`)

// configReport is the JSON result of check-config. Each error and each warning is one string.
type configReport struct {
	Valid    bool     `json:"valid"`
	Errors   []string `json:"errors"`
	Warnings []string `json:"warnings"`
}

func runCheckConfig(app *application, overrides conf.Overrides) error {
	report := configReport{Errors: []string{}, Warnings: []string{}}

	config, shown, err := serveOptions{overrides: overrides}.loadWith(app, app.loadConfig)
	if _, isUsage := errors.AsType[usageError](err); isUsage {
		return err
	}

	if err == nil {
		config.Warnings = append(config.Warnings, config.Advice()...)
		err = app.checkPolicy(config, shown)
		report.Warnings = append(report.Warnings, config.Warnings...)
	}

	if err == nil {
		report.Valid = true
	} else {
		report.Errors = errorLine.FindAllString(err.Error(), -1)
	}

	if app.json {
		return errors.Join(err, app.printJSON(report))
	}

	if err == nil {
		app.notef("%s is valid", cmp.Or(overrides.VCL, config.Path))
	}

	return err
}
