package cmd

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"mse/pkg/bench"
	"mse/pkg/conf"
	"mse/pkg/format"
)

// maxCount is the most objects, requests or operations that a flag takes.
const maxCount = 1e15

// numberFlag is a number within bounds. It takes 1e6 for a million, and 95% for 0.95.
type numberFlag[T int | int64 | float64] struct {
	value       *T
	least, most T
}

func numberIn[T int | int64 | float64](value *T, least, most T) numberFlag[T] {
	return numberFlag[T]{value: value, least: least, most: most}
}

func (f numberFlag[T]) Type() string   { return "N" }
func (f numberFlag[T]) String() string { return fmt.Sprint(*f.value) }

func (f numberFlag[T]) Set(text string) error {
	digits, isPercentage := strings.CutSuffix(text, "%")

	number, err := strconv.ParseFloat(digits, 64)
	if isPercentage {
		number /= 100
	}

	if err != nil || !(number >= float64(f.least) && number <= float64(f.most)) {
		return fmt.Errorf("want a number from %g to %g", float64(f.least), float64(f.most))
	}

	if *f.value = T(number); float64(*f.value) != number {
		return fmt.Errorf("want a whole number, such as %.0f", math.Ceil(number))
	}

	return nil
}

// durationFlag is a duration above zero, written as in the configuration.
type durationFlag time.Duration

func (s *durationFlag) Type() string { return "DURATION" }

func (s *durationFlag) String() string {
	if *s == 0 {
		return ""
	}

	return conf.FormatDuration(time.Duration(*s))
}

func (s *durationFlag) Set(text string) error {
	duration, err := conf.ParseDuration(text)
	if err == nil && duration <= 0 {
		return errors.New("want a time above zero")
	}

	*s = durationFlag(duration)

	return err
}

// mixesFlag collects one size mix each time that the flag is given.
type mixesFlag []bench.SizeMix

const defaultMix = "1k-256k"

func (m *mixesFlag) Type() string   { return "MIX" }
func (m *mixesFlag) String() string { return "" }

func (m *mixesFlag) Set(text string) error {
	mix, err := bench.ParseSizeMix(text)
	*m = append(*m, mix)

	return err
}

func (m *mixesFlag) orDefault() []bench.SizeMix {
	if len(*m) == 0 {
		cobra.CheckErr(m.Set(defaultMix))
	}

	return *m
}

func addTrafficFlags(command *cobra.Command, traffic *bench.Traffic, sizes *mixesFlag) {
	const maxSkew = 10

	*traffic = bench.Traffic{Seed: 1, Objects: 10_000, Skew: 0.9}

	flags := command.Flags()
	flags.Var(sizes, "sizes", "object sizes: 4k, a range as in 1k-64k, or weights as in 4k:9,1m:1 (default "+defaultMix+")")
	flags.Var(numberIn(&traffic.Objects, 1, maxCount), "objects", "distinct objects")
	flags.Var(numberIn(&traffic.Skew, 0, maxSkew), "skew", "Zipf exponent of the objects' popularity; 0 makes all equally popular")
	flags.Var(numberIn(&traffic.Scan, 0, 1), "scan", "share of requests for objects that are requested only once")
	flags.Uint64Var(&traffic.Seed, "seed", traffic.Seed, "random seed: the same `N` gives the same objects and requests")
}

func addFolderFlag(command *cobra.Command, folder *string, fallback, usage string) {
	command.Flags().StringVar(folder, "dir", fallback, usage)
	cobra.CheckErr(command.MarkFlagDirname("dir"))
}

func addPolicyFlag(command *cobra.Command, policy *conf.Eviction) {
	*policy = conf.DefaultEnv().Eviction

	addChoiceFlag(command, policy, "policy", "eviction policy", conf.Tiered, conf.TieredSize, conf.LRU)
}

// refuseUnless returns a usage error if applies is false and one of the flags was given.
func refuseUnless(command *cobra.Command, applies bool, reason string, flags ...string) error {
	for _, name := range flags {
		if !applies && command.Flags().Changed(name) {
			return usageErrorf("--%s %s", name, reason)
		}
	}

	return nil
}

// refuseZero returns a usage error if one of the flags was given as 0, which the options treat as "not set".
func refuseZero(command *cobra.Command, flags ...string) error {
	for _, name := range flags {
		if flag := command.Flags().Lookup(name); flag.Changed && flag.Value.String() == "0" {
			return usageErrorf("--%s must be above zero", name)
		}
	}

	return nil
}

func checkStoreSizes(sizes []int64) error {
	for _, size := range sizes {
		if size < conf.MinStoreSize || size > format.MaxStoreSize {
			return usageErrorf("a store's size must be from %s to %s, not %s",
				conf.FormatSize(conf.MinStoreSize), conf.FormatSize(format.MaxStoreSize), conf.FormatSize(size))
		}
	}

	return nil
}
