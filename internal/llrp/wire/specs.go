package wire

//revive:disable:exported The names and their meanings are the standard's.

// The parameters of ROSpecs and AccessSpecs.
type (
	ROSpec struct {
		ROSpecID       uint32
		Priority       uint8
		CurrentState   uint8
		ROBoundarySpec ROBoundarySpec
		SpecParameter  []SpecParameter `llrp:"+"`
		ROReportSpec   *ROReportSpec
	}
	ROBoundarySpec struct {
		ROSpecStartTrigger ROSpecStartTrigger
		ROSpecStopTrigger  ROSpecStopTrigger
	}
	ROSpecStartTrigger struct {
		ROSpecStartTriggerType uint8
		PeriodicTriggerValue   *PeriodicTriggerValue
		GPITriggerValue        *GPITriggerValue
	}
	PeriodicTriggerValue struct {
		Offset       uint32
		Period       uint32
		UTCTimestamp *UTCTimestamp
	}
	GPITriggerValue struct {
		GPIPortNum uint16
		GPIEvent   bool
		Timeout    uint32
	}
	ROSpecStopTrigger struct {
		ROSpecStopTriggerType uint8
		DurationTriggerValue  uint32
		GPITriggerValue       *GPITriggerValue
	}
	AISpec struct {
		AntennaIDs             []uint16
		AISpecStopTrigger      AISpecStopTrigger
		InventoryParameterSpec []InventoryParameterSpec `llrp:"+"`
		Custom                 []Custom
	}
	AISpecStopTrigger struct {
		AISpecStopTriggerType uint8
		DurationTrigger       uint32
		GPITriggerValue       *GPITriggerValue
		TagObservationTrigger *TagObservationTrigger
	}
	TagObservationTrigger struct {
		TriggerType      uint8
		_                uint8
		NumberOfTags     uint16
		NumberOfAttempts uint16
		T                uint16
		Timeout          uint32
	}
	InventoryParameterSpec struct {
		InventoryParameterSpecID uint16
		ProtocolID               uint8
		AntennaConfiguration     []AntennaConfiguration
		Custom                   []Custom
	}
	RFSurveySpec struct {
		AntennaID               uint16
		StartFrequency          uint32
		EndFrequency            uint32
		RFSurveySpecStopTrigger RFSurveySpecStopTrigger
		Custom                  []Custom
	}
	RFSurveySpecStopTrigger struct {
		StopTriggerType uint8
		DurationPeriod  uint32
		N               uint32
	}
	AccessSpec struct {
		AccessSpecID          uint32
		AntennaID             uint16
		ProtocolID            uint8
		CurrentState          bool
		ROSpecID              uint32
		AccessSpecStopTrigger AccessSpecStopTrigger
		AccessCommand         AccessCommand
		AccessReportSpec      *AccessReportSpec
		Custom                []Custom
	}
	AccessSpecStopTrigger struct {
		AccessSpecStopTrigger uint8
		OperationCountValue   uint16
	}
	AccessCommand struct {
		C1G2TagSpec C1G2TagSpec
		OpSpec      []OpSpec `llrp:"+"`
		Custom      []Custom
	}
)
