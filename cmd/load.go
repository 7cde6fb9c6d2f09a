package cmd

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"

	"mse/pkg/conf"
)

const (
	configVariable    = "MSE_CONFIG"
	defaultConfigFile = "/etc/mse/mse.toml"
)

var errTwoConfigs = usageErrorf("-c and --data each name a configuration; give one")

// namedConfigFile is the file of -c or of the environment; "" if neither names one.
func (app *application) namedConfigFile() string {
	return cmp.Or(app.configFile, os.Getenv(configVariable))
}

// loadConfig reads the configuration that the global flags name, and prints its warnings.
func (app *application) loadConfig() (*conf.Config, error) {
	return app.withWarnings(app.readConfig())
}

// loadOrInitConfig is loadConfig for serve, which writes the configuration of --data at first use.
func (app *application) loadOrInitConfig(storeSize int64) (*conf.Config, error) {
	switch {
	case app.dataFolder != "" && app.configFile == "":
		return app.withWarnings(conf.InitData(app.dataFolder, storeSize))
	case app.dataFolder == "" && storeSize != 0:
		return nil, usageErrorf("--size goes with --data")
	}

	return app.loadConfig()
}

// readConfig is loadConfig without the warnings, as for a reload.
func (app *application) readConfig() (*conf.Config, error) {
	switch {
	case app.dataFolder != "" && app.configFile != "":
		return nil, errTwoConfigs
	case app.dataFolder != "":
		return conf.LoadData(app.dataFolder)
	case app.namedConfigFile() != "":
		return conf.Load(app.namedConfigFile())
	}

	config, err := conf.Load(defaultConfigFile)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%w; name a configuration with -c FILE or --data DIR", err)
	}

	return config, err
}

func (app *application) withWarnings(config *conf.Config, err error) (*conf.Config, error) {
	if err != nil {
		return nil, err
	}

	for _, warning := range config.Warnings {
		app.warnf("%s", warning)
	}

	return config, nil
}

// configFlag repeats the flag that named the configuration, with a space before
// it, for a message that tells which command to run next.
func (app *application) configFlag() string {
	switch {
	case app.dataFolder != "":
		return " --data " + shellWord(app.dataFolder)
	case app.configFile != "":
		return " -c " + shellWord(app.configFile)
	}

	return ""
}
