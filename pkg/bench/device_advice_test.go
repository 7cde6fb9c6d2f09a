package bench

import (
	"testing"

	"mse/pkg/aio"
)

func TestSuggestionFollowsTheSaturatingDepth(t *testing.T) {
	for want, rates := range map[DeviceSettings][2][4]float64{
		{aio.Uring, 128, 2048}: {{9e3, 60e3, 98e3, 100e3}, {12e3, 30e3, 30e3, 110e3}},
		{aio.Classic, 32, 64}:  {{100, 150, 150, 150}, {100, 190, 200, 200}},
	} {
		report := DeviceReport{Direct: true}

		for i, depth := range []int{1, 16, 64, 256} {
			for j, engine := range []aio.Engine{aio.Uring, aio.Classic} {
				report.Results = append(report.Results,
					DeviceResult{engine, DeviceTest{RandomRead, 4096, depth}, Throughput{OperationsPerSecond: rates[j][i]}})
			}
		}

		if report.advise(); *report.Suggested != want {
			t.Errorf("suggested %+v, want %+v", *report.Suggested, want)
		}
	}
}
