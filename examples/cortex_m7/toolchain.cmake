set(CMAKE_SYSTEM_NAME Generic)
set(CMAKE_C_COMPILER arm-none-eabi-gcc)
set(CMAKE_TRY_COMPILE_TARGET_TYPE STATIC_LIBRARY)
set(CMAKE_C_FLAGS_INIT "-mcpu=cortex-m7 -mfpu=fpv5-d16 -mfloat-abi=hard -ffunction-sections")
if(FLASH_SIZE)
  set(FLASH "-Wl,--defsym=flash_size=${FLASH_SIZE}")
endif()
set(CMAKE_EXE_LINKER_FLAGS_INIT "${FLASH} --specs=nano.specs --specs=rdimon.specs -nostartfiles -Wl,--gc-sections \
    -T \"${CMAKE_CURRENT_LIST_DIR}/memory.ld\" \"${CMAKE_CURRENT_LIST_DIR}/startup.c\"")
