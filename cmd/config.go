package cmd

import (
	"encoding/json"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"mse/pkg/conf"
	"mse/pkg/engine"
)

func newConfigCommand(app *application) *cobra.Command {
	command := &cobra.Command{
		Use:   "config",
		Short: "Show or convert a configuration",
		Long: `Shows the effective settings of a configuration, or converts it to TOML. Neither
command opens a device.
To test a configuration, run "mse mkfs check-config". mse.toml(5) lists the keys.`,
		Example: "  mse config show -c mse.toml",
	}

	command.AddCommand(newConfigShowCommand(app), newConfigConvertCommand(app))

	return command
}

type configShowOptions struct {
	onlySet bool
}

func newConfigShowCommand(app *application) *cobra.Command {
	var options configShowOptions

	command := &cobra.Command{
		Use:   "show [FILE]",
		Short: "Print the effective settings with their origins",
		Long: `Prints every setting with its value, and the file and line that set it or
"default". A table in a list is named by its id, or else by its position,
counted from 1. With --json, each line has key, value and origin.

Some settings are capped or raised to suit a device's size or memory_target, such
as segment_size and reserve_size. The value in effect then follows as a comment,
or in JSON as effective. It holds for this machine, and for devices that have the
configured sizes.`,
		Example: `  # Everything, defaults included
  mse config show -c mse.toml

  # Only what the file sets
  mse config show --set mse.toml`,
		Args: cobra.MaximumNArgs(1),
		RunE: func(_ *cobra.Command, args []string) error { return runConfigShow(app, options, args) },
	}

	command.Flags().BoolVar(&options.onlySet, "set", false, "leave out the defaults")

	return command
}

func runConfigShow(app *application, options configShowOptions, args []string) error {
	config, err := loadConfigArgument(app, args)
	if err != nil {
		return err
	}

	settings := settingsInEffect(config)
	if options.onlySet {
		settings = slices.DeleteFunc(settings, func(s shownSetting) bool { return s.Origin == conf.DefaultOrigin })
	}

	if app.json {
		return printJSONLines(app, settings)
	}

	table := app.newTable("KEY", "ORIGIN", "VALUE")
	for _, setting := range settings {
		table.row(setting.Key, setting.Origin, setting.Text)
	}

	return table.flush()
}

// shownSetting is a setting with the value that is in effect, if that differs.
type shownSetting struct {
	conf.Setting
	Effective json.RawMessage `json:"effective,omitempty"`
}

// settingsInEffect lists a configuration's settings. It leaves the values in effect in the configuration.
func settingsInEffect(config *conf.Config) []shownSetting {
	configured := config.Settings()
	engine.ApplyLimits(&config.Env)

	effective := map[string]conf.Setting{}
	for _, setting := range config.Settings() {
		effective[setting.Key] = setting
	}

	var settings []shownSetting

	for _, setting := range configured {
		shown := shownSetting{Setting: setting}

		if limited, listed := effective[setting.Key]; listed && limited.Text != setting.Text {
			shown.Effective = limited.Value
			shown.Text += "  # in effect: " + limited.Text
		}

		settings = append(settings, shown)
	}

	return settings
}

func newConfigConvertCommand(app *application) *cobra.Command {
	return &cobra.Command{
		Use:   "convert [FILE]",
		Short: "Print a libconfig file as TOML",
		Long: `Prints a configuration of Varnish MSE 3 or MSE 4 as TOML with the same effective
settings. Keys get their current names, included files are inlined, and paths become
absolute, so the result can be saved anywhere. Comments are not carried over, nor
are the MSE 3 keys that have no counterpart; a warning names each of those.`,
		Example: "  mse config convert mse4.conf > mse.toml",
		Args:    cobra.MaximumNArgs(1),
		RunE:    func(_ *cobra.Command, args []string) error { return runConfigConvert(app, args) },
	}
}

func runConfigConvert(app *application, args []string) error {
	config, err := loadConfigArgument(app, args)
	if err != nil {
		return err
	}

	if app.json {
		return app.printJSON(struct {
			TOML string `json:"toml"`
		}{config.TOML()})
	}

	_, err = fmt.Fprint(app.stdout, config.TOML())

	return err
}

// loadConfigArgument loads the file named by the first argument, or else by the global flags.
func loadConfigArgument(app *application, args []string) (*conf.Config, error) {
	if len(args) == 0 {
		return app.loadConfig()
	}

	if app.configFlag() != "" {
		return nil, usageErrorf("the configuration is named twice, by%s and as %s", app.configFlag(), args[0])
	}

	return app.withWarnings(readConfigFile(args[0]))
}
