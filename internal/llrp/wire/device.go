package wire

//revive:disable:exported The names and their meanings are the standard's.

// The parameters of a reader's capabilities and configuration.
type (
	GeneralDeviceCapabilities struct {
		MaxNumberOfAntennaSupported       uint16
		CanSetAntennaProperties           bool
		HasUTCClockCapability             bool
		_                                 uint8
		DeviceManufacturerName            uint32
		ModelName                         uint32
		ReaderFirmwareVersion             string
		ReceiveSensitivityTableEntry      []ReceiveSensitivityTableEntry `llrp:"+"`
		PerAntennaReceiveSensitivityRange []PerAntennaReceiveSensitivityRange
		GPIOCapabilities                  GPIOCapabilities
		PerAntennaAirProtocol             []PerAntennaAirProtocol `llrp:"+"`
	}
	ReceiveSensitivityTableEntry struct {
		Index                   uint16
		ReceiveSensitivityValue int16
	}
	PerAntennaReceiveSensitivityRange struct {
		AntennaID                  uint16
		ReceiveSensitivityIndexMin uint16
		ReceiveSensitivityIndexMax uint16
	}
	PerAntennaAirProtocol struct {
		AntennaID  uint16
		ProtocolID []uint8
	}
	GPIOCapabilities struct {
		NumGPIs uint16
		NumGPOs uint16
	}
	LLRPCapabilities struct {
		CanDoRFSurvey                          bool
		CanReportBufferFillWarning             bool
		SupportsClientRequestOpSpec            bool
		CanDoTagInventoryStateAwareSingulation bool
		SupportsEventAndReportHolding          bool
		MaxNumPriorityLevelsSupported          uint8
		ClientRequestOpSpecTimeout             uint16
		MaxNumROSpecs                          uint32
		MaxNumSpecsPerROSpec                   uint32
		MaxNumInventoryParameterSpecsPerAISpec uint32
		MaxNumAccessSpecs                      uint32
		MaxNumOpSpecsPerAccessSpec             uint32
	}
	RegulatoryCapabilities struct {
		CountryCode            uint16
		CommunicationsStandard uint16
		UHFBandCapabilities    *UHFBandCapabilities
		Custom                 []Custom
	}
	UHFBandCapabilities struct {
		TransmitPowerLevelTableEntry []TransmitPowerLevelTableEntry `llrp:"+"`
		FrequencyInformation         FrequencyInformation
		C1G2UHFRFModeTable           []C1G2UHFRFModeTable `llrp:"+"`
	}
	TransmitPowerLevelTableEntry struct {
		Index              uint16
		TransmitPowerValue int16
	}
	FrequencyInformation struct {
		Hopping             bool
		FrequencyHopTable   []FrequencyHopTable
		FixedFrequencyTable *FixedFrequencyTable
	}
	FrequencyHopTable struct {
		HopTableID uint8
		_          uint8
		Frequency  []uint32
	}
	FixedFrequencyTable struct {
		Frequency []uint32
	}
	LLRPConfigurationStateValue uint32
	Identification              struct {
		IDType   uint8
		ReaderID []uint8
	}
	GPOWriteData struct {
		GPOPortNumber uint16
		GPOData       bool
	}
	KeepaliveSpec struct {
		KeepaliveTriggerType uint8
		PeriodicTriggerValue uint32
	}
	AntennaProperties struct {
		AntennaConnected bool
		AntennaID        uint16
		AntennaGain      int16
	}
	AntennaConfiguration struct {
		AntennaID            uint16
		RFReceiver           *RFReceiver
		RFTransmitter        *RFTransmitter
		C1G2InventoryCommand []C1G2InventoryCommand
	}
	RFReceiver struct {
		ReceiverSensitivity uint16
	}
	RFTransmitter struct {
		HopTableID    uint16
		ChannelIndex  uint16
		TransmitPower uint16
	}
	GPIPortCurrentState struct {
		GPIPortNum uint16
		Config     bool
		State      uint8
	}
	EventsAndReports struct {
		HoldEventsAndReportsUponReconnect bool
	}
)
