package cmd

import (
	"fmt"
	"path"
	"slices"
	"strings"
	"time"

	"mse/internal/hint"
	"mse/pkg/counter"
)

func printCounters(app *application, options statOptions, now snapshot) error {
	samples := slices.DeleteFunc(slices.Clone(now.Counters), func(sample counter.Sample) bool { return !options.selects(sample.FullName()) })

	switch filters := strings.Join(options.filters, " "); {
	case len(samples) == 0:
		return hint.Errorf("no counter matches %s; list the counters with %s", filters, hint.Command("stat --all"))
	case options.value && len(samples) > 1:
		return fmt.Errorf("--value needs one counter, and %d match %s, such as %s", len(samples), filters, samples[0].FullName())
	case options.value:
		_, err := fmt.Fprintln(app.stdout, samples[0].Value)

		return err
	case app.json:
		return printCountersJSON(app, samples, now.time, options.watch)
	}

	return newListing(app, false, func(sample counter.Sample) []string {
		return []string{sample.FullName(), fmt.Sprint(sample.Value), sample.Description}
	}, "NAME", ">VALUE", "DESCRIPTION").all(samples)
}

func (o statOptions) selects(name string) bool {
	included, anyInclusion := false, false

	for _, filter := range o.filters {
		glob, exclusion := strings.CutPrefix(filter, "^")
		matches, _ := path.Match(glob, name) // statOptions.check has validated the globs

		if exclusion && matches {
			return false
		}

		included = included || matches
		anyInclusion = anyInclusion || !exclusion
	}

	return included || !anyInclusion
}

func printCountersJSON(app *application, samples []counter.Sample, at time.Time, oneLine bool) error {
	type entry struct {
		Description string         `json:"description"`
		Flag        string         `json:"flag"`
		Format      counter.Format `json:"format"`
		Value       int64          `json:"value"`
	}

	type document struct {
		Version   int              `json:"version"`
		Timestamp string           `json:"timestamp"`
		Counters  map[string]entry `json:"counters"`
	}

	result := document{Version: 1, Timestamp: at.Format("2006-01-02T15:04:05"), Counters: map[string]entry{}}

	for _, sample := range samples {
		flag := "c"
		if sample.Gauge {
			flag = "g"
		}

		result.Counters[sample.FullName()] = entry{sample.Description, flag, sample.Format, sample.Value}
	}

	if oneLine {
		return printJSONLines(app, []document{result})
	}

	return app.printJSON(result)
}
