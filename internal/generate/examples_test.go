package main

import (
	"os"
	"testing"

	"mse/pkg/conf"
	"mse/pkg/proxy"
)

func TestTheExampleConfigurationsAreValid(t *testing.T) {
	packaged, err := os.ReadFile("../../packaging/mse.toml")
	if err != nil {
		t.Fatal(err)
	}

	for name, text := range map[string]string{"mse.toml(5)": settingsExample, "mse-rules(7)": rulesExample, "packaged": string(packaged)} {
		config, err := conf.Parse(name, []byte(text))
		if err == nil {
			err = proxy.Check(config)
		}

		if err != nil {
			t.Error(err)
		} else if len(config.Warnings) > 0 {
			t.Error(config.Warnings)
		}
	}
}
