package cmd

import (
	"bytes"
	"testing"
)

func TestHintsNameTheCache(t *testing.T) {
	app := &application{configFile: "my cache.toml", instance: "two"}

	for hint, want := range map[string]string{
		"`mse mkfs -f b`":      "`mse mkfs -f b -n two -c 'my cache.toml'`",
		"`mse fsck`":           "`mse fsck --name two -c 'my cache.toml'`",
		"`mse ctl online b`":   "`mse ctl online b -c 'my cache.toml'`",
		"`mse serve --data d`": "`mse serve --data d -n two`",
		"`ls`, or mse mkfs -f": "`ls`, or mse mkfs -f",
	} {
		got := app.completeHints(hint)
		if again := app.completeHints(got); got != want || again != want {
			t.Errorf("%s: got %s and then %s, want %s", hint, got, again, want)
		}
	}
}

func TestAPackagesWarningsReadAsTheCommandsOwn(t *testing.T) {
	var out bytes.Buffer

	logger := (&application{stderr: &out, dataFolder: "d"}).toolLogger().With("book", "b")
	logger.Info("opened")
	logger.Warn("see `mse fsck`", "slots", 2)

	if want := "mse: warning: see `mse fsck --data d` (slots: 2, book: b)\n"; out.String() != want {
		t.Errorf("got %s", &out)
	}
}
