package cmd

import (
	"encoding/json"
	"fmt"
	"path"
	"slices"
	"strings"
	"time"

	"mse/internal/hint"
	"mse/pkg/counter"
)

// varnishstatVersion is the release of Varnish that gave "varnishstat -j" its present shape.
const varnishstatVersion = "6.5.0"

// printFormatVersion answers -V. Collectors take the first number in the answer, and choose a format by it.
func printFormatVersion(app *application) error {
	if app.json {
		return app.printJSON(struct {
			Varnishstat string `json:"varnishstat"`
			Version     string `json:"version"`
		}{varnishstatVersion, release})
	}

	_, err := fmt.Fprintf(app.stdout, "stat in the format of varnishstat %s (mse %s)\n", varnishstatVersion, release)

	return err
}

func printCounters(app *application, options statOptions, now snapshot) error {
	samples := slices.DeleteFunc(slices.Clone(now.Counters), func(sample counter.Sample) bool { return !options.selects(sample.FullName()) })

	switch filters := strings.Join(options.filters, " "); {
	case len(samples) == 0 && now.unreached != nil && (slices.ContainsFunc(now.unknown, options.selects) || strings.Contains(filters, "VBE")):
		return fmt.Errorf("only a server knows %s, and none was reached: %w", filters, now.unreached)
	case len(samples) == 0:
		return hint.Errorf("no counter matches %s; list the counters with %s", filters, hint.Command("stat --all"))
	case options.value && len(samples) > 1:
		return fmt.Errorf("--value needs one counter, and %d match %s, such as %s", len(samples), filters, samples[0].FullName())
	case options.value:
		_, err := fmt.Fprintln(app.stdout, valueOf(samples[0]))

		return err
	case app.json:
		return printCountersJSON(app, samples, now.time, options.watch)
	}

	return newListing(app, false, func(sample counter.Sample) []string {
		return []string{sample.FullName(), valueOf(sample).String(), sample.Description}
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
		Ident       string         `json:"ident,omitempty"`
		Flag        string         `json:"flag"`
		Format      counter.Format `json:"format"`
		Value       json.Number    `json:"value"`
	}

	type document struct {
		Version   int              `json:"version"`
		Timestamp string           `json:"timestamp"`
		Counters  map[string]entry `json:"counters"`
	}

	result := document{Version: 1, Timestamp: at.Format("2006-01-02T15:04:05"), Counters: map[string]entry{}}

	for _, sample := range samples {
		result.Counters[sample.FullName()] = entry{sample.Description, identOf(sample), flagOf(sample), sample.Format, valueOf(sample)}
	}

	if oneLine {
		return printJSONLines(app, []document{result})
	}

	return app.printJSON(result)
}

// identOf returns the part of a counter's name that says what it counts for, such as "book1.nvme1". Without it,
// prometheus_varnish_exporter makes that part of a metric's name, and crashes on a hyphen or a parenthesis.
func identOf(sample counter.Sample) string {
	return strings.Trim(strings.TrimSuffix(strings.TrimPrefix(sample.FullName(), sample.Family), sample.Name), ".")
}

func valueOf(sample counter.Sample) json.Number {
	if sample.Format == counter.Bitmap {
		return json.Number(fmt.Sprint(uint64(sample.Value)))
	}

	return json.Number(fmt.Sprint(sample.Value))
}

// flagOf returns a counter's type, as the letter that varnishstat gives it.
func flagOf(sample counter.Sample) string {
	switch {
	case sample.Format == counter.Bitmap:
		return "b"
	case sample.Gauge:
		return "g"
	default:
		return "c"
	}
}
